"""What the words in a table usually mean."""
