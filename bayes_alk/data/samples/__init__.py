"""Fish counted by year, age and length: what every analysis starts from."""
