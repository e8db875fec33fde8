"""Each copy is built once, and a simulator that runs once in a process gets a process for each."""

import contextlib
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ccil_rllib.envs.simulators.copies import keeping_copies
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection.trial import probe
from tests.envs import simulators
from tests.envs.simulators import Cart


def counted():
    built, closed = [], []

    class Counted(Cart):
        def __init__(self):
            built.append(self)

        def close(self):
            closed.append(self)

    return EnvSource.from_factory("Counted", Counted), built, closed


def test_batches_share_copies_only_one_after_another():
    source, built, closed = counted()
    with keeping_copies():
        probe(source)
        training = source.make_batch(3)
        for _ in range(4):
            with contextlib.closing(source.make_batch(5)) as batch:
                assert not set(batch.envs) & set(training.envs)
        training.close()
        training.close()
        assert (len(built), closed) == (8, [])
    assert sorted(map(id, closed)) == sorted(map(id, built))


def test_copies_close_with_the_last_batch():
    source, built, closed = counted()
    first, second = source.make_batch(2), source.make_batch(1)
    second.close()
    assert not closed
    first.close()
    assert len(closed) == len(built) == 3


def test_fresh_copies_have_never_played_and_are_not_kept():
    source, built, closed = counted()
    with keeping_copies():
        probe(source)
        with contextlib.closing(source.make_batch(3, fresh=True)):
            assert len(built) == 5 and not any(hasattr(env, "state") for env in built[2:])
        assert len(closed) == 3


def test_a_reused_copy_reads_its_new_batch_s_cost():
    source, built, _ = counted()
    with keeping_copies():
        source.make_batch(1).close()
        with contextlib.closing(source.with_cost(lambda *_: 7.0).make_batch(1)) as batch:
            batch.reset(0, 0)
            assert batch.step(np.ones((1, 1))).costs.item() == 7
    assert len(built) == 1


@pytest.mark.parametrize("habit", [{}, {"ever": True}, {"crash": True}])
def test_a_simulator_that_runs_once_in_a_process_has_one_copy_in_each(habit, tmp_path):
    source = EnvSource.parse(f"{shutil.copy(simulators.__file__, tmp_path)}:Only", env_args=habit)
    source = EnvSource.from_references(replace(source, one_per_process="crash" in habit).references())
    truth, pushes = [Cart(), Cart()], np.array([[0.25], [0.75]])
    with keeping_copies():
        probe(source)
        with contextlib.closing(source.make_batch(2)) as batch:
            for index, env in enumerate(truth):
                np.testing.assert_array_equal(batch.reset(index, index), env.reset(seed=index)[0])
            step = batch.step(pushes)
            assert len({info["process"] for info in batch.infos}) == 2
    np.testing.assert_array_equal(step.observations, [env.step(a)[0] for env, a in zip(truth, pushes, strict=True)])
    np.testing.assert_array_equal(step.costs, pushes**2)
    assert source.copies_for(16) == 1


@pytest.mark.parametrize("method", ["__init__", "reset", "step"])
def test_a_simulator_s_exit_is_an_error(method):
    def leave(*_, **__):
        raise SystemExit(0)

    with pytest.raises(UserError, match=r"sys\.exit\(0\)"):
        probe(EnvSource.from_factory("Leaves", type("Leaves", (Cart,), {method: leave})))
