"""How the fish were sampled: hauls, strata and groups."""
