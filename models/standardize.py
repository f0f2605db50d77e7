"""Put input columns of any unit on one scale."""

import torch
from torch import Tensor
from torch.nn.modules.lazy import LazyModuleMixin
from torch.nn.parameter import UninitializedBuffer, is_lazy

from gemini_torch.nn.precision import PreciseBuffers


class Standardize(LazyModuleMixin, PreciseBuffers):
    """Scale each column by all the training rows seen so far, and rein in outliers.

    Batch normalisation would use each batch's own moments in training, and so would hide from the
    model how one large network differs from the next.
    """

    def __init__(self) -> None:
        super().__init__()
        # Rows of count, mean and variance.
        self.moments = UninitializedBuffer(dtype=torch.float32)  # type: ignore[call-arg]

    def initialize_parameters(self, x: Tensor) -> None:
        if is_lazy(self.moments):
            self.moments.materialize((3, x.shape[1]))
            self.moments.zero_()

    def forward(self, x: Tensor) -> Tensor:
        count, mean, variance = self.moments
        if self.training and len(x):
            new_variance, new_mean = torch.var_mean(x.detach().to(mean.dtype), dim=0, correction=0)
            count += len(x)
            share, step = len(x) / count, new_mean - mean
            mean += share * step
            variance.lerp_(new_variance, share).add_(share * (1 - share) * step**2)
        spread = variance.where(variance > 1e-10 * mean**2, 1).sqrt()
        return ((x - mean) / spread).asinh().to(x.dtype)
