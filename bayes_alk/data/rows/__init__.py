"""From a table to the rows that are data, with an account of the others."""
