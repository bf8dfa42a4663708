"""Simulated stocks, hindcasts, simulation studies and sampling plans, with many fits run at once."""
