"""Costs that are not a plain key of `info`."""

import contextlib

import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection.trial import probe
from tests.envs.simulators import Cart


def episode_costs(info, cost, base=Cart):
    source = EnvSource.from_factory("Cart", type("Reports", (base,), {"info": info}), cost)
    probe(source)
    with contextlib.closing(source.make_batch(1)) as batch:
        batch.reset(0, 0)
        return [batch.step(np.array([[0.5]])).costs.item() for _ in range(8)]


@pytest.mark.parametrize(
    ("cost", "value"),
    [("load[0]", 1), ("load[-1]", 3), ("parts[wear]", 4), ("parts['heat'][1]", 6), ("odd[0]", 7), ("grid[1][0]", 2)],
)
def test_an_element_is_taken(cost, value):
    info = {"load": np.array([1, 2, 3]), "parts": {"wear": 4, "heat": (5, 6)}, "odd[0]": 7, "grid": [[0, 1], [2, 3]]}
    assert episode_costs(lambda *_: info, cost) == [value] * 8


@pytest.mark.parametrize(("cost", "message"), [("load", r"--cost 'load\[0\]'"), ("load[2]", r"asks for \[2\]")])
def test_a_list_or_a_missing_element_is_named(cost, message):
    with pytest.raises(UserError, match=message):
        episode_costs(lambda *_: {"load": [1, 2]}, cost)


def test_a_key_may_come_only_with_the_last_step():
    assert episode_costs(lambda env, _: {"bill": [9]} if env.steps == 8 else {}, "bill[0]") == [0] * 7 + [9]


@pytest.mark.parametrize("steps", [(), (1,), (3,), (3, 8), (1, 8)])
def test_a_key_that_comes_and_goes_is_never_taken_for_zero(steps):
    with pytest.raises(UserError, match="'bill'"):
        episode_costs(lambda env, _: {"bill": 1} if env.steps in steps else {}, "bill")


@pytest.mark.parametrize(
    "cost",
    [
        lambda env: env.steps,
        lambda env, action: env.steps * 2 * action[0],
        lambda info, env: env.steps * info["one"],
        lambda o, a, following, info, env: env.steps * info["one"] * 2 * a[0] * (following == env.state).all(),
        lambda o, a, following, info, *, env=None: env.steps,
    ],
)
def test_a_function_may_ask_for_the_environment(cost):
    assert episode_costs(lambda *_: {"one": 1}, cost) == list(range(1, 9))


def test_a_function_prices_the_action_that_was_sent():
    class Halves(Cart):
        def step(self, action):
            action *= 0.5
            return super().step(action)

    assert episode_costs(Cart.info, lambda o, action, following, info: action[0], Halves) == [0.5] * 8
