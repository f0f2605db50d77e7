"""Work on one network: a PyG ``Data`` with ``pos``, ``edge_index`` and perhaps ``edge_radius``."""

from gemini_torch.networks.lattices import ladder_lattices, step_lattices

__all__ = ["ladder_lattices", "step_lattices"]
