"""From tables of fish, hauls and catches to `Samples`, by rules that catch a misreading."""
