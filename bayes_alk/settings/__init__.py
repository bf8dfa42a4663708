"""The catalogue of models, their options, and the settings of a fit. No PyMC."""
