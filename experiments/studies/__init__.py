"""What linking adds to a geometric GNN: ``python -m experiments.studies.NAME``."""
