"""The pieces that kernels are built from: vectors of 16 floats, the formulas and tile loops."""
