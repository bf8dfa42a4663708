"""Numba kernels for the costly parts of the log density, and the PyTensor Ops that wrap them."""
