"""A folder for each model, behind a `Definition`. `catalogue.py` lists them, and `blocks/` is what they share."""
