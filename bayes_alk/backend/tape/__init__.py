"""A PyTensor graph as bytecode for `machine.py`, so that a new model needs no compiling."""
