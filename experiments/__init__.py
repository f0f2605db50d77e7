"""Paper reproduction, studies and benchmarks: ``python -m experiments.NAME``."""
