"""SOAP (Vyas et al., 2024): Adam in the eigenbases of each layer's two gradient covariances.

It fits a controller's thresholds, and an action's small effect on a value, in a fraction of the updates of plain Adam.
"""

import numpy as np

from ccil_rllib.learning.networks import MLP

_MOMENTUM, _MEMORY = 0.9, 0.97
_SAMPLED, _REFRESHED = 4, 40
"""The covariances take one gradient in so many, and the bases are renewed after so many."""
_WIDEST = 600
"""A layer with a longer side gets plain Adam, since its decomposition would cost more than it gains."""


class _Layer:
    """The bias is one more column of the weight."""

    def __init__(self, shape: tuple[int, int], rotates: bool) -> None:
        self._mean, self._square = np.zeros((2, *shape), np.float32)
        sizes = shape if rotates and max(shape) <= _WIDEST else ()
        self._covariances = [np.zeros((size, size), np.float32) for size in sizes]
        self._bases = [np.eye(size, dtype=np.float32) for size in sizes]

    def direction(self, gradient: np.ndarray, count: int) -> np.ndarray:
        """`count` is the number of earlier steps."""
        if not self._bases:
            return self._adam(gradient, count)
        if count % _SAMPLED == 0:
            for covariance, side in zip(self._covariances, (gradient, gradient.T), strict=True):
                covariance += 0.1 * (side @ side.T - covariance)
        if count % _REFRESHED == 2 * _SAMPLED:
            self._rotate()
        left, right = self._bases
        return left @ self._adam(left.T @ gradient @ right, count) @ right.T

    def _adam(self, gradient: np.ndarray, count: int) -> np.ndarray:
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._square += max(1 - _MEMORY, 1 / (count + 1)) * (gradient * gradient - self._square)
        return self._mean / (np.sqrt(self._square) + 1e-8)

    def _rotate(self) -> None:
        if not all(np.isfinite(covariance).all() for covariance in self._covariances):
            return  # the learner reports that, once the weights show it
        left, right = (np.linalg.eigh(covariance)[1] for covariance in self._covariances)
        onto_left, onto_right = left.T @ self._bases[0], self._bases[1].T @ right
        self._mean = onto_left @ self._mean @ onto_right
        self._square = np.square(onto_left) @ self._square @ np.square(onto_right)
        self._bases = [left, right]


class Soap:
    """Its moments are soon learned again, so no checkpoint holds them."""

    def __init__(self, network: MLP, decay: float, rotates: bool = True) -> None:
        """`decay` is a decoupled weight decay. Unless it `rotates`, this is plain Adam."""
        self._linears, self._decay, self._count = network.linears, decay, 0
        self._layers = [_Layer((layer.out_features, layer.in_features + 1), rotates) for layer in network.linears]

    def step(self, gradients: list[np.ndarray], rate: float) -> None:
        """`gradients` are in the order of the network's parameters."""
        for linear, layer, *parts in zip(self._linears, self._layers, gradients[::2], gradients[1::2], strict=True):
            change = rate * layer.direction(np.column_stack(parts), self._count)
            weight, bias = linear.weight.numpy(force=True), linear.bias.numpy(force=True)
            weight *= 1 - rate * self._decay
            weight -= change[:, :-1]
            bias -= change[:, -1]
        self._count += 1
