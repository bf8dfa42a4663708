"""All sources together, from rows of fish to `Samples`."""
