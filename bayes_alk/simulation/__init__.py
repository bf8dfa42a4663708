"""Simulated stocks whose true age composition is known."""
