"""Take the correlations out of a few columns."""

import torch
from torch import Tensor
from torch.nn.modules.lazy import LazyModuleMixin
from torch.nn.parameter import UninitializedBuffer, is_lazy

from gemini_torch.nn.precision import PreciseBuffers

_RIDGE = 0.1  # keeps columns that repeat one another from blowing up


class Whiten(LazyModuleMixin, PreciseBuffers):
    """Decorrelate the columns by all the training rows seen so far, and give them unit variance.

    Gradient descent is slow to find a signal that lies in a small difference between columns.
    """

    def __init__(self) -> None:
        super().__init__()
        # Rows of count and mean, then the covariance.
        self.moments = UninitializedBuffer(dtype=torch.float32)  # type: ignore[call-arg]

    def initialize_parameters(self, x: Tensor) -> None:
        if is_lazy(self.moments):
            self.moments.materialize((2 + x.shape[1], x.shape[1]))
            self.moments.zero_()

    def forward(self, x: Tensor) -> Tensor:
        moments = self.moments.cpu().double()  # not every device has double precision
        count, mean, covariance = moments[0], moments[1], moments[2:]
        if self.training and len(x):
            rows = x.detach().cpu().double()
            count += len(rows)
            share, step, centred = len(rows) / count[0], rows.mean(0) - mean, rows - rows.mean(0)
            mean += share * step
            covariance.lerp_(centred.T @ centred / len(rows), share)
            covariance += share * (1 - share) * step.outer(step)
            self.moments.copy_(moments)
        variance = covariance.diagonal()
        # The floor silences a column that holds nothing but rounding.
        spread = variance.where(variance > 1e-10 * (1 + mean**2), 1).sqrt()
        # What is not finite must reach the loss, where the task explains it.
        values, vectors = torch.linalg.eigh((covariance / spread.outer(spread)).nan_to_num())
        root = vectors * (values.clamp(min=0) + _RIDGE).rsqrt() @ vectors.T
        return (x - mean.to(self.moments)).to(x.dtype) @ (root / spread[:, None]).to(x)
