"""Fitting a small network to a fixed set of rows, in few updates."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ccil_rllib.learning.networks import MLP, adam, flushing_subnormals

_RATE, _ADAM_RATE, _MOMENTUM = 0.02, 0.005, 0.95
_NEWTON_SCHULZ = 3.4445, -4.775, 2.0315


def new_network(sizes: Sequence[int], activation: str, rng: np.random.Generator) -> MLP:
    with torch.random.fork_rng():
        torch.manual_seed(int(rng.integers(2**62)))
        return MLP(sizes, 0.1, activation)


def orthogonalised(matrix: Tensor) -> Tensor:
    """The same singular vectors, with every singular value that is not tiny brought near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    x, (a, b, c) = matrix / (matrix.norm() + 1e-12), _NEWTON_SCHULZ
    for _ in range(4):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x


@flushing_subnormals()
def fit(
    network: MLP,
    loss: Callable[[Tensor], Tensor],
    rows: int,
    updates: int,
    rng: np.random.Generator,
    decay: float,
    sparsity: float = 0.0,
    minibatch_size: int = 256,
) -> None:
    """Descend `loss(row numbers)`, at a rate that falls to zero. `sparsity` weighs a group lasso on the inputs.

    Hidden layers follow Muon (Jordan et al., 2024). PyTorch's own works in bfloat16, which most CPUs emulate slowly.
    """
    hidden = [layer.weight for layer in network.linears[:-1]]
    rest = [network.linears[-1].weight, *(layer.bias for layer in network.linears)]
    optimiser, momenta = adam(rest, _ADAM_RATE), [torch.zeros_like(weight) for weight in hidden]
    for update, chosen in enumerate(torch.from_numpy(rng.integers(rows, size=(updates, min(minibatch_size, rows))))):
        share = 1 - update / updates
        total = loss(chosen) + sparsity * hidden[0].norm(dim=0).sum() if sparsity else loss(chosen)
        gradients = torch.autograd.grad(total, [*hidden, *rest])
        for parameter, gradient in zip(rest, gradients[len(hidden) :], strict=True):
            parameter.grad = gradient.contiguous()
        optimiser.param_groups[0]["lr"] = share * _ADAM_RATE
        optimiser.step()
        with torch.no_grad():
            for weight, momentum, gradient in zip(hidden, momenta, gradients, strict=False):
                direction = orthogonalised(gradient.lerp(momentum.lerp_(gradient, 1 - _MOMENTUM), _MOMENTUM))
                length = share * _RATE * max(weight.shape[0] / weight.shape[1], 1) ** 0.5
                weight.mul_(1 - share * _RATE * decay).sub_(direction, alpha=length)
