"""The reward critic and a critic for each cost: separate networks, evaluated and fitted in one pass."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from ccil_rllib.learning.models.normaliser import Normaliser


class Critics(nn.Module):
    def __init__(self, input_size: int, hidden_sizes: Sequence[int], count: int = 2, normalised: bool = False) -> None:
        """Normalised critics predict a constant until their targets vary, so they start alike in any unit."""
        super().__init__()
        self.normalised = normalised
        shapes = list(pairwise([input_size, *hidden_sizes, 1]))
        self.weights = nn.ParameterList(torch.randn(count, a, b) / a**0.5 for a, b in shapes)
        self.biases = nn.ParameterList(torch.zeros(count, 1, b) for _, b in shapes)
        self._layers = list(zip(self.weights, self.biases, strict=True))
        self.scale = Normaliser(count)
        self.scale.variance.fill_(not normalised)

    def _activations(self, inputs: Tensor) -> list[np.ndarray]:
        """Each (critics, rows, width), from the inputs, which the critics share, to the standardised values."""
        result = [inputs.numpy()[None]]
        for i, (weight, bias) in enumerate(self._layers, 1):
            output = result[-1] @ weight.numpy(force=True)
            output += bias.numpy(force=True)
            result.append(np.tanh(output, out=output) if i < len(self._layers) else output)
        return result

    def forward(self, inputs: Tensor) -> Tensor:
        """(rows, critics): the reward to go, then each cost to go."""
        return torch.from_numpy(self._activations(inputs)[-1][..., 0].T) * self.scale.variance.sqrt() + self.scale.mean

    @torch.no_grad()
    def rescale(self, targets: Tensor) -> None:
        """Follow the scale of recent targets, leaving the predictions as they are (van Hasselt et al., 2016)."""
        mean, std, first = self.scale.mean.clone(), self.scale.variance.sqrt(), self.scale.count == 0
        self.scale.update(targets, memory=4 * len(targets))
        if not first:
            weight, bias = self._layers[-1]
            ratio = (std / self.scale.std)[:, None, None]
            weight.mul_(ratio)
            bias.mul_(ratio).add_(((mean - self.scale.mean) / self.scale.std)[:, None, None])

    def set_gradients(self, inputs: Tensor, standardised_targets: Tensor) -> None:
        """Of each critic's mean squared error. By hand and in NumPy, because PyTorch's overhead outweighs the work."""
        *activations, outputs = self._activations(inputs)
        error = (outputs - standardised_targets.numpy().T[..., None]) * (2 / len(inputs))
        for i in reversed(range(len(self._layers))):
            (weight, bias), seen = self._layers[i], activations[i]
            weight.grad = torch.from_numpy(seen.swapaxes(1, 2) @ error)
            bias.grad = torch.from_numpy(error.sum(1, keepdims=True))
            if i:
                back = weight.numpy(force=True).swapaxes(1, 2)
                error = error * back if error.shape[2] == 1 else error @ back  # BLAS is slow at an outer product
                error *= np.subtract(1, np.square(seen, out=seen), out=seen)

    def fit(
        self,
        optimiser: torch.optim.Optimizer,
        inputs: Tensor,
        targets: Tensor,
        epochs: int,
        minibatch_size: int,
        rng: np.random.Generator,
    ) -> None:
        if self.normalised:
            self.rescale(targets)
        targets = (targets - self.scale.mean) / self.scale.std
        count = max(len(inputs) // minibatch_size, 1)  # a last, smaller minibatch is left out
        for _ in range(epochs):
            order = torch.from_numpy(rng.permutation(len(inputs))[: count * minibatch_size])
            for rows, wanted in zip(inputs[order].chunk(count), targets[order].chunk(count), strict=True):
                self.set_gradients(rows, wanted)
                optimiser.step()
