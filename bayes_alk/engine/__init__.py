"""Any PyMC model as compiled code, with the samplers and searches that run on it."""
