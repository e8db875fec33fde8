"""The plain network that the others are made of."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn


def tanh_(x: Tensor) -> Tensor:
    """In place. NumPy's is several times as fast as PyTorch's, so it is used where no gradient is needed."""
    if x.requires_grad:
        return x.tanh_()
    np.tanh(values := x.numpy(), out=values)
    return x


class MLP(nn.Module):
    def __init__(self, sizes: Sequence[int], output_gain: float = 1.0, activation: str = "tanh") -> None:
        super().__init__()
        self.activation = activation
        self.layers = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(sizes))
        self.linears: list[nn.Linear] = list(self.layers)  # type: ignore[arg-type]
        for layer in self.linears:
            gain = output_gain if layer is self.linears[-1] else 1.0
            nn.init.normal_(layer.weight, std=gain / layer.in_features**0.5)
            nn.init.zeros_(layer.bias)

    def layer_inputs(self, x: Tensor) -> list[Tensor]:
        inputs, activate = [x], tanh_ if self.activation == "tanh" else torch.relu_
        for layer in self.linears[:-1]:
            inputs.append(activate(nn.functional.linear(inputs[-1], layer.weight, layer.bias)))
        return inputs

    def slope(self, hidden: Tensor) -> Tensor:
        """Of the activation, where it gave `hidden`."""
        return 1 - hidden.square() if self.activation == "tanh" else hidden.sign()

    def forward(self, x: Tensor) -> Tensor:
        return self.linears[-1](self.layer_inputs(x)[-1])


@contextmanager
def flushing_subnormals() -> Iterator[None]:
    """An idle unit's momentum decays into the subnormal numbers, on which Intel's processors are many times as slow.

    The switch is the whole thread's, so it is never left on for a simulator or for a user's code.
    """
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


@torch.no_grad()
def follow(follower: nn.Module, leader: nn.Module, share: float) -> None:
    """Move the follower's weights this share of the way to the leader's."""
    torch._foreach_lerp_(list(follower.parameters()), list(leader.parameters()), share)


def adam(parameters: Iterable[Tensor], lr: float) -> torch.optim.Adam:
    return torch.optim.Adam(parameters, lr=lr, fused=True)


def set_gradients(optimiser: torch.optim.Optimizer, loss: Tensor, keep_graph: bool = False) -> None:
    """For the optimiser's own parameters; no other gradient is computed."""
    parameters = optimiser.param_groups[0]["params"]
    gradients = torch.autograd.grad(loss, parameters, retain_graph=keep_graph)
    for parameter, gradient in zip(parameters, gradients, strict=True):
        parameter.grad = gradient.contiguous()


def descend(optimiser: torch.optim.Optimizer, loss: Tensor) -> None:
    set_gradients(optimiser, loss)
    optimiser.step()
