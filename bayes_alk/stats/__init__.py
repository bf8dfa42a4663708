"""Growth, ageing error, the classical estimators, effective sample sizes and checks, on plain arrays. No PyMC."""
