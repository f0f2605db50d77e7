"""Λ to a stated tolerance, in near-linear time. Its kernels are in ``backends/cpu/tree``."""
