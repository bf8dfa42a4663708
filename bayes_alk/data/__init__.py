"""Files and DataFrames in, one validated and labelled `Samples` out. No PyMC."""
