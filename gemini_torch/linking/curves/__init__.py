"""Sums of Λ over curves, whose edges have an order. See docs/chains.md."""
