"""Errors in the reading of ages."""
