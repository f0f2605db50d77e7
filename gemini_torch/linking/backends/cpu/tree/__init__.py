"""The kernels of the hierarchical Λ: near pairs exact, far pairs by expansions and by samples."""
