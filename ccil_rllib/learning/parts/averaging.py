"""Polyak averaging: the deployed weights are a moving average of the trained ones, which jitter from step to step."""

import torch
from torch import nn


def new_weight(decay: float, count: int) -> float:
    """Of the count-th value in an exponential moving average. The first ones are averaged evenly."""
    return max(1 - decay, 1 / count)


@torch.no_grad()
def follow(average: nn.Module, latest: nn.Module, weight: float) -> None:
    for mean, values in zip(average.state_dict().values(), latest.state_dict().values(), strict=True):
        mean.copy_(values if weight == 1 else mean.lerp(values, weight))
