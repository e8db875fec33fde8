import copy

import pytest
import torch
from torch.nn.utils import parameters_to_vector

from ccil_rllib.errors import TrainingError
from ccil_rllib.learning.actor import make_actor
from ccil_rllib.learning.settings import TrustRegionSettings
from ccil_rllib.learning.trpo import conjugate_gradient, trpo_step
from tests.support import box, choices


@pytest.fixture(params=[box(2), choices(3)], ids=["gaussian", "categorical"])
def actor(request):
    torch.manual_seed(0)
    actor = make_actor(3, request.param, (5, 4))
    for parameter in actor.parameters():
        parameter.data += 0.3 * torch.randn_like(parameter)
    return actor


def reference(output):
    """PyTorch's own distribution for an actor's output."""
    if len(output) == 1:
        return torch.distributions.Categorical(logits=output.log_probs)
    return torch.distributions.Independent(torch.distributions.Normal(output.mean, output.log_std.exp()), 1)


def test_distributions_agree_with_pytorch(actor):
    first, other = actor(torch.randn(7, 3)), copy.deepcopy(actor)
    for parameter in other.parameters():
        parameter.data *= 1.5
    second, actions = other(torch.randn(7, 3)), reference(first).sample()
    torch.testing.assert_close(first.log_prob(actions), reference(first).log_prob(actions))
    torch.testing.assert_close(first.entropy(), reference(first).entropy().mean())
    expected = torch.distributions.kl_divergence(reference(first), reference(second)).mean()
    torch.testing.assert_close(first.kl(second), expected)


def test_the_fisher_product_is_the_dense_hessian_of_the_kl(actor):
    actor.double()
    inputs, named = torch.randn(11, 3).double(), dict(actor.named_parameters())
    with torch.no_grad():
        old = reference(actor(inputs))

    def kl(vector):
        pieces = vector.split([p.numel() for p in named.values()])
        moved = {name: piece.view_as(named[name]) for name, piece in zip(named, pieces, strict=True)}
        return torch.distributions.kl_divergence(
            old, reference(torch.func.functional_call(actor, moved, inputs))
        ).mean()

    dense = torch.autograd.functional.hessian(kl, parameters_to_vector(actor.parameters()))
    product = actor.fisher_product(inputs)
    torch.testing.assert_close(torch.stack([product(row) for row in torch.eye(len(dense)).double()]), dense)


def test_conjugate_gradient_solves_a_system():
    matrix = torch.tensor([[4.0, 1.0], [1.0, 3.0]])
    assert conjugate_gradient(matrix.mv, torch.tensor([1.0, 2.0]), 10).tolist() == pytest.approx([1 / 11, 7 / 11])


@pytest.mark.parametrize("max_kl", [0.001, 0.01, 0.5])
def test_a_step_improves_the_surrogate_within_the_kl_bound(actor, max_kl):
    inputs, advantages = torch.randn(500, 3), torch.randn(500)
    with torch.no_grad():
        old = reference(actor(inputs))
    actions = old.sample()
    settings = TrustRegionSettings(cg_damping=0.001, kl_tolerance=1.0)
    reported = trpo_step(actor, inputs, actions, advantages, max_kl, settings)
    with torch.no_grad():
        new = reference(actor(inputs))
    kl = float(torch.distributions.kl_divergence(old, new).mean())
    assert max_kl / 20 < kl <= max_kl
    assert reported == pytest.approx(kl, abs=1e-5)
    assert ((new.log_prob(actions) - old.log_prob(actions)).exp() * advantages).mean() > advantages.mean()


@pytest.mark.parametrize(("scale", "tolerance"), [(0, 1.5), (1, 1e-9)], ids=["no gradient", "every step refused"])
def test_without_an_accepted_step_the_actor_is_unchanged(actor, scale, tolerance):
    inputs, before = torch.randn(50, 3), parameters_to_vector(actor.parameters())
    settings = TrustRegionSettings(kl_tolerance=tolerance, backtracks=3)
    assert trpo_step(actor, inputs, reference(actor(inputs)).sample(), scale * torch.randn(50), 0.01, settings) == 0
    assert torch.equal(parameters_to_vector(actor.parameters()), before)


def test_a_non_finite_advantage_stops_the_step(actor):
    inputs = torch.randn(5, 3)
    actions = reference(actor(inputs)).sample()
    with pytest.raises(TrainingError, match="not finite"):
        trpo_step(actor, inputs, actions, torch.full((5,), torch.nan), 0.01, TrustRegionSettings())
