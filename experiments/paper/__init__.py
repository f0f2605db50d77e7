"""The figures and values of the paper, recomputed: ``python -m experiments.paper``."""
