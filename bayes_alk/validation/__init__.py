"""How well the models do when the answer is known."""
