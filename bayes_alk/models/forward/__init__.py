"""The forward key. `model.py` is its card."""
