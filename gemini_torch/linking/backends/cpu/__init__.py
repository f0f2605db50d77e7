"""The CPU back end: numba kernels on torch's threads."""

# Every module that compiles for the CPU comes through here, and so fails with the same clear error.
try:
    import numba
except Exception as error:  # a numba that does not fit NumPy or LLVM fails in many ways
    raise ImportError(f"this needs numba, which fails to import: {error}") from error
if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("this needs numba's compiler, which NUMBA_DISABLE_JIT switches off")
