"""Shape optimisation: move nodes to change the unbalance score. See docs/optimize.md."""

from gemini_torch.analysis.shape.descent import OptimizedShape, optimize_shape

__all__ = ["OptimizedShape", "optimize_shape"]
