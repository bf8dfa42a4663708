"""The grouped model. `model.py` is its card."""
