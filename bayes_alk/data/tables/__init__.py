"""A table of text whose cells can be traced to their rows, and the values in those cells."""
