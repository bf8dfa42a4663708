"""Closed-form and EM estimators on plain arrays. NumPy and SciPy only."""
