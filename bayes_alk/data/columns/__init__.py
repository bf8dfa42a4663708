"""Which column is which, and the tests that such a reading must pass."""
