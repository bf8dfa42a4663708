"""The spatial model. `model.py` is its card, and `totals.py` adds up the hauls."""
