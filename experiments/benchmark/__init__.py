"""Speed and memory, one module per section: ``python -m experiments.benchmark [SECTION ...]``."""
