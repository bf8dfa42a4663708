"""`fit`, and a module for each method of fitting."""
