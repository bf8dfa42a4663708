"""How many fish to measure and age next time."""
