"""A running mean and standard deviation."""

import torch
from torch import Tensor, nn

from ccil_rllib.spaces.precision import find_origin

CLIP = 5.0


class Normaliser(nn.Module):
    """With `finds_origin`, its first rows fix an `origin` for each column that float32 would lose, and `mean` is
    measured from there. They must then be of one source: see `find_origin`."""

    origin: Tensor
    mean: Tensor
    variance: Tensor
    count: Tensor

    def __init__(self, size: int, finds_origin: bool = False) -> None:
        super().__init__()
        self._finds_origin = finds_origin
        self.register_buffer("origin", torch.zeros(size))
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("variance", torch.ones(size))
        self.register_buffer("count", torch.zeros(()))

    @property
    def std(self) -> Tensor:
        """1 for a feature that has been constant, whose rounding noise must not be magnified."""
        std = self.variance.sqrt()
        return torch.where((std > 1e-6 * self.mean.abs() + 1e-8) | (self.origin * std != 0), std, 1.0)

    def update(self, rows: Tensor, memory: float = float("inf")) -> None:
        """Merge `rows` in. The past weighs as much as `memory` rows at most."""
        if self._finds_origin and not self.count:
            self.origin.copy_(torch.from_numpy(find_origin(rows.numpy())))
        rows, past = self._centred(rows).double(), min(float(self.count), memory)
        share = len(rows) / (past + len(rows))
        mean = rows.mean(0)
        shift, variance = mean - self.mean, (rows - mean).square().mean(0)
        self.variance.copy_((1 - share) * self.variance + share * variance + share * (1 - share) * shift**2)
        self.mean.add_(share * shift)
        self.count.fill_(past + len(rows))

    def forward(self, rows: Tensor) -> Tensor:
        return self.unclipped(rows).clamp_(-CLIP, CLIP)

    def unclipped(self, rows: Tensor) -> Tensor:
        return (self._centred(rows) - self.mean) / self.std

    def restored(self, rows: Tensor) -> Tensor:
        """The opposite of `unclipped`, in float64."""
        return self.origin + (self.mean + self.std * rows).double()

    def _centred(self, rows: Tensor) -> Tensor:
        return (rows - self.origin if self.origin.any() else rows).to(self.mean.dtype)
