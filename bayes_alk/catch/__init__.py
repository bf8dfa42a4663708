"""From a fitted composition to catch at age, and from there to an assessment's files."""
