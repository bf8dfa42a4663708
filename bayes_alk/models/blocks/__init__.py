"""The pieces that models are written in, in a plain form and in a fast one."""
