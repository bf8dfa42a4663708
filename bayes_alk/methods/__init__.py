"""One module for each method of fitting. Each gives an `Outcome`."""
