"""The CPU back end: numba kernels on explicit SIMD vectors, run on plain threads."""
