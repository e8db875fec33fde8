"""A running mean and standard deviation."""

import torch
from torch import Tensor, nn

CLIP = 5.0


class Normaliser(nn.Module):
    mean: Tensor
    variance: Tensor
    count: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("variance", torch.ones(size))
        self.register_buffer("count", torch.zeros(()))

    @property
    def std(self) -> Tensor:
        """1 for a feature that has been constant, whose rounding noise must not be magnified."""
        std = self.variance.sqrt()
        return torch.where(std > 1e-6 * self.mean.abs() + 1e-8, std, 1.0)

    def update(self, rows: Tensor, memory: float = float("inf")) -> None:
        """Merge `rows` in. The past weighs as much as `memory` rows at most."""
        rows, past = rows.double(), min(float(self.count), memory)
        share = len(rows) / (past + len(rows))
        mean = rows.mean(0)
        shift, variance = mean - self.mean, (rows - mean).square().mean(0)
        self.variance.copy_((1 - share) * self.variance + share * variance + share * (1 - share) * shift**2)
        self.mean.add_(share * shift)
        self.count.fill_(past + len(rows))

    def forward(self, rows: Tensor) -> Tensor:
        return ((rows - self.mean) / self.std).clamp_(-CLIP, CLIP)
