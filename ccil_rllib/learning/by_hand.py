"""A rectified network's two passes in NumPy. At these sizes PyTorch's overhead is twice the work itself."""

import numpy as np
import torch

from ccil_rllib.learning.networks import MLP


class Pass:
    """One forward pass of an `MLP`, which keeps what the backward pass needs. Arrays are float32, (rows, columns)."""

    def __init__(self, network: MLP, inputs: np.ndarray, normalised: bool = False) -> None:
        """If `normalised`, each row of a hidden layer is scaled to a root mean square of 1 before its activation."""
        self._layers, self._tanh = network.linears, network.activation == "tanh"
        self._weights = [layer.weight.numpy(force=True) for layer in self._layers]
        self._inputs, self._scaled = [inputs], []
        for layer, weight in zip(self._layers, self._weights, strict=True):
            x = self._inputs[-1] @ weight.T
            x += layer.bias.numpy(force=True)
            if layer is self._layers[-1]:
                self.outputs = x
                break
            if normalised:
                gain = (np.einsum("ij,ij->i", x, x)[:, None] / x.shape[1] + 1e-6) ** -0.5
                x *= gain
                self._scaled.append((x, gain))
            self._inputs.append(np.tanh(x) if self._tanh else x * (x > 0))

    def _errors(self, error: np.ndarray) -> list[np.ndarray]:
        """The gradient at each layer's outputs, from that at the last one's."""
        errors = [error]
        for i in range(len(self._layers) - 1, 0, -1):
            error, hidden = np.dot(error, self._weights[i]), self._inputs[i]
            error *= 1 - hidden * hidden if self._tanh else hidden > 0
            if self._scaled:
                scaled, gain = self._scaled[i - 1]
                error -= scaled * (np.einsum("ij,ij->i", error, scaled)[:, None] / error.shape[1])
                error *= gain
            errors.insert(0, error)
        return errors

    def input_gradient(self, error: np.ndarray) -> np.ndarray:
        """`error` is a loss's gradient at the outputs, here and below."""
        return self._errors(error)[0] @ self._weights[0]

    def gradients(self, error: np.ndarray, lasso: np.ndarray | float = 0.0) -> list[np.ndarray]:
        """In the order of the network's parameters. `lasso` weighs a penalty on the length of each input's weights."""
        found, ones = [], np.ones(len(error), np.float32)
        for inputs, errors in zip(self._inputs, self._errors(error), strict=True):
            found += [errors.T @ inputs, ones @ errors]
        if np.any(lasso):
            first = self._weights[0]
            found[0] += first * (lasso / (np.sqrt(np.einsum("ij,ij->j", first, first)) + 1e-12))
        return found


def step(optimiser: torch.optim.Optimizer, gradients: list[np.ndarray]) -> None:
    for parameter, gradient in zip(optimiser.param_groups[0]["params"], gradients, strict=True):
        parameter.grad = torch.from_numpy(gradient)
    optimiser.step()
