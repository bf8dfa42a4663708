"""Sizes far beyond real use. Past them a mistake is likelier than data, and reading stops at once."""

MOST_BYTES = 2_000_000_000
# From this many rows, those that are alike are read as one.
MANY_ROWS = 500_000
MOST_BINS = 2000
MOST_CELLS = 20_000_000
MOST_YEARS = 300
LATEST_YEAR = 2200
OLDEST_AGE = 300
# Nine metres in millimetres, and short of the 9999 that often means "not measured".
LONGEST = 9000
