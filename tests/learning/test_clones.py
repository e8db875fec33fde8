import numpy as np
import pytest
import torch

from ccil_rllib.envs.actions import Actions
from ccil_rllib.learning.actor import make_actor
from ccil_rllib.learning.clones import Cloner
from ccil_rllib.learning.input_choice import echoes, useful
from ccil_rllib.learning.regression import orthogonalised
from ccil_rllib.learning.settings import AdversarialSettings
from tests.support import box


@pytest.mark.parametrize("shape", [(5, 9), (9, 5)])
def test_orthogonalising_keeps_the_singular_vectors_and_evens_the_values(shape):
    matrix = np.random.default_rng(0).normal(size=shape)
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    values = left.T @ orthogonalised(torch.tensor(matrix)).numpy() @ right.T
    assert values == pytest.approx(np.diag(values.diagonal()), abs=1e-9)
    assert values.diagonal() == pytest.approx(1, abs=0.35)


def test_an_echo_is_told_from_a_cause_that_changes_slowly():
    rng = np.random.default_rng(0)
    cause = rng.normal(size=1000).repeat(10)
    last = np.roll(cause, 1)
    inputs = np.c_[cause, last, last + rng.normal(size=10_000), rng.normal(size=10_000)]
    assert echoes(inputs, cause[:, None], np.array([0])) == pytest.approx([0, 1, 0.5, 0], abs=0.03)


def test_an_input_that_only_adds_error_is_not_useful():
    inputs = torch.tensor(np.random.default_rng(0).normal(size=(5000, 3)))
    errors = useful(lambda x: (x[:, 0] + 0.3 * x[:, 1] - inputs[:, 0]).square().mean() + 1, inputs)
    assert errors.tolist() == [True, False, False]


def test_clones_find_the_rule_and_its_noise_in_any_unit():
    rng, unbounded = np.random.default_rng(0), Actions(np.array([-np.inf]), np.array([np.inf]), False)
    inputs = torch.tensor(rng.normal(size=(2000, 1))).float()
    taken = 5000 + 300 * inputs + torch.tensor(rng.normal(0, 150, (2000, 1))).float()
    settings = AdversarialSettings(warm_start_updates=300)
    cloner = Cloner(make_actor(1, unbounded, [16]), unbounded, inputs, taken, settings, rng)
    assert cloner.log_std().exp().item() == pytest.approx(150, rel=0.15)
    for _, clone in cloner.clones(np.array([0])):
        assert (clone(inputs).mean - 5000 - 300 * inputs).abs().mean() < 75


@pytest.mark.parametrize(("gain", "offered"), [(0.1, False), (1.5, True)])
def test_a_clone_by_likelihood_finds_a_mean_that_clipping_hides(gain, offered):
    rng, bounded = np.random.default_rng(0), box(1)
    inputs = torch.tensor(rng.uniform(-1, 1, (4000, 1))).float()
    taken = (gain * inputs + torch.tensor(rng.normal(0, 0.4, (4000, 1))).float()).clamp(-1, 1)
    cloner = Cloner(
        make_actor(1, bounded, [16]), bounded, inputs, taken, AdversarialSettings(warm_start_updates=1500), rng
    )
    clones = dict(cloner.clones(np.array([0])))
    assert ("likely" in clones) == offered
    if offered:
        assert "likely" not in dict(cloner.clones(np.array([0]), must_steer=True))
        assert clones["likely"](torch.tensor([[-0.9], [0.9]])).mean.ravel().tolist() == pytest.approx(
            [-1.35, 1.35], abs=0.2
        )
