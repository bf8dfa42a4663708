"""The relation of weight to length."""
