"""Kernels that alternate between labels and coefficients, for models beyond least squares.

Only the loops over the rows are compiled, and Python takes the steps. A kernel that took them would
compile all those loops a second time, to save a few microseconds a step.
"""
