import copy

import pytest
import torch
from gymnasium import spaces
from torch.nn.utils import parameters_to_vector

from ccil_rllib.errors import TrainingError
from ccil_rllib.learning.models.actor import make_actor
from ccil_rllib.learning.optimisers.policy_step import Objective
from ccil_rllib.learning.optimisers.trpo import conjugate_gradient, trpo_step
from ccil_rllib.settings.declared import TrustRegionSettings
from ccil_rllib.spaces.actions import Actions
from tests.support import box, choices, unbounded

SEVERAL = (2, 4, 3)
ACTORS = {
    "gaussian": (box(2), "tanh"),
    "relu": (box(2), "relu"),
    "categorical": (choices(3), "tanh"),
    "choices": (Actions.of(spaces.MultiDiscrete(SEVERAL)), "tanh"),
    "mixed": (Actions.of(spaces.Tuple([spaces.MultiDiscrete(SEVERAL), spaces.Box(0, 1, (2,))])), "relu"),
}


@pytest.fixture(params=ACTORS)
def actor(request):
    torch.manual_seed(0)
    actor = make_actor(unbounded(3), ACTORS[request.param][0], (5, 4), activation=ACTORS[request.param][1])
    for parameter in actor.parameters():
        parameter.data += 0.3 * torch.randn_like(parameter)
    actor.scale.uniform_(0.5, 1.5)
    return actor


def step(actor, inputs, actions, advantages, max_kl, settings, **more):
    return trpo_step(actor, Objective(inputs, actions, advantages, **more), max_kl, settings)


class Product(torch.distributions.Distribution):
    """Of PyTorch's Normal and Categoricals. It checks that each choice's probabilities sum to 1."""

    def __init__(self, output):
        self.split, self.starts = len(output.log_std), torch.tensor([0, 2, 6])
        self.normal = torch.distributions.Normal(output.mean, output.log_std.exp(), validate_args=False)
        probabilities = output.log_probs.exp().split(SEVERAL, dim=1)
        assert all((part.sum(1) - 1).abs().max() < 1e-5 for part in probabilities)
        self.choices = [torch.distributions.Categorical(part) for part in probabilities]

    def sample(self):
        chosen = torch.stack([choice.sample() for choice in self.choices], dim=1) + self.starts
        return torch.cat([self.normal.sample(), chosen], dim=1)

    def log_prob(self, actions):
        chosen = (actions[:, self.split :] - self.starts).T
        return self.normal.log_prob(actions[:, : self.split]).sum(1) + sum(
            choice.log_prob(values) for choice, values in zip(self.choices, chosen, strict=True)
        )

    def entropy(self):
        return self.normal.entropy().sum(1) + sum(choice.entropy() for choice in self.choices)


@torch.distributions.register_kl(Product, Product)
def kl_of_products(p, q):
    kl = torch.distributions.kl_divergence
    return kl(p.normal, q.normal).sum(1) + sum(map(kl, p.choices, q.choices))


def reference(output):
    """PyTorch's own distribution for an actor's output."""
    if len(output) == 3:
        return Product(output)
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
    reported = step(actor, inputs, actions, advantages, max_kl, settings)
    with torch.no_grad():
        new = reference(actor(inputs))
    kl = float(torch.distributions.kl_divergence(old, new).mean())
    assert max_kl / 200 < kl <= max_kl
    assert reported == pytest.approx(kl, abs=1e-5)
    assert ((new.log_prob(actions) - old.log_prob(actions)).exp() * advantages).mean() > advantages.mean()


@pytest.mark.parametrize(("scale", "tolerance"), [(0, 1.5), (1, 1e-9)], ids=["no gradient", "every step refused"])
def test_without_an_accepted_step_the_actor_is_unchanged(actor, scale, tolerance):
    inputs, before = torch.randn(50, 3), parameters_to_vector(actor.parameters())
    settings = TrustRegionSettings(kl_tolerance=tolerance, backtracks=3)
    assert step(actor, inputs, reference(actor(inputs)).sample(), scale * torch.randn(50), 0.01, settings) == 0
    assert torch.equal(parameters_to_vector(actor.parameters()), before)


def test_a_non_finite_advantage_stops_the_step(actor):
    inputs = torch.randn(5, 3)
    actions = reference(actor(inputs)).sample()
    with pytest.raises(TrainingError, match="not finite"):
        step(actor, inputs, actions, torch.full((5,), torch.nan), 0.01, TrustRegionSettings())


def test_a_step_lowers_its_penalty(actor):
    inputs = torch.randn(50, 3)
    actions, size = reference(actor(inputs)).sample(), lambda: actor.network(inputs).square().mean()
    before = size().item()
    step(actor, inputs, actions, torch.zeros(50), 0.1, TrustRegionSettings(), penalty=lambda inputs, outputs: size())
    assert size().item() < 0.9 * before
