"""The objective that a policy step raises, and the search for a step that stays in bounds."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn


class Objective(NamedTuple):
    """One row for each decision."""

    inputs: Tensor
    actions: Tensor
    advantages: Tensor
    entropy_weight: float = 0.0
    penalty: Callable[[Tensor, Tensor], Tensor | float] = lambda inputs, outputs: 0.0
    """A further loss of the actor's inputs and outputs."""


def weights_of(network: nn.Module) -> Tensor:
    return torch.nn.utils.parameters_to_vector(network.parameters()).detach()


@torch.no_grad()
def backtrack(
    network: nn.Module, start: Tensor, step: Tensor, accepted_kl: Callable[[], float | None], tries: int
) -> float:
    """Move to `start + step`, halving the step until `accepted_kl` gives a number. Failing that, back to `start`."""
    parameters = list(network.parameters())

    def move_to(vector: Tensor) -> None:
        for parameter, values in zip(parameters, vector.split([p.numel() for p in parameters]), strict=True):
            parameter.copy_(values.view_as(parameter))

    for halvings in range(tries):
        move_to(start + 0.5**halvings * step)
        if (kl := accepted_kl()) is not None:
            return kl
    move_to(start)
    return 0.0
