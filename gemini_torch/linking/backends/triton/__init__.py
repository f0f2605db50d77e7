"""The Triton back end: fused kernels for CUDA, which Triton's interpreter also runs on the CPU.

A program is one warp. Its lanes are a few consecutive segments, each with a few of its partners,
and step along all partners. So no two programs add to the same result, and every run gives the same
bits. The price is that all but Λ itself meet each pair twice, once from either side.
"""

import triton

TRITON = tuple(int(number) for number in triton.__version__.split(".")[:2])
if TRITON < (3, 4):
    raise ImportError(f"the kernels need Triton 3.4, as in torch 2.8, not {triton.__version__}")
