"""What a fit holds: its draws, keys and convergence checks, and their saved form. No PyMC."""
