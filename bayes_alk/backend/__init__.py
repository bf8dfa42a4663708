"""Any PyMC model as compiled code. `compiled.py` is the one way in to the tape."""
