"""Λ however it is held: one interface, a class for each way, and the choice among them."""
