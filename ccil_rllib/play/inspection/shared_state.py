"""A controller plays several episodes side by side, so it must not keep its state where they would share it."""

import contextlib
import itertools
from collections.abc import Callable

import numpy as np

from ccil_rllib.envs.simulators.exits import explained
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection.fixed_play import global_generators, globals_restored, rewinder, seed_globals
from ccil_rllib.play.loop import Episode, play
from ccil_rllib.policy.controllers.coded_controller import CodedController
from ccil_rllib.policy.controllers.contents import GENERATORS, contents, reachable
from ccil_rllib.policy.player import Agent, Copies

_STEPS, _STEPS_OF_A_MODEL = 300, 20


def check_agent(agent: Agent, source: EnvSource) -> None:
    """Play a little, so that a fault shows before any long work.

    If that changes data which a controller's episodes share, they are played again side by side. The data is a state if
    they then act otherwise on the same observations, and else only a cache or a log. Noise is kept from counting by
    rewinding every generator before each action.
    """
    shared = agent.shared_data if isinstance(agent, CodedController) else dict
    with globals_restored(), explained(source.label):
        generators = [item for value in shared().values() for item in reachable(value) if isinstance(item, GENERATORS)]
        before = {name: contents(value) for name, value in shared().items()}
        rewind = rewinder(generators + global_generators())
        alone = _play(agent, source, rewind, _STEPS if before else _STEPS_OF_A_MODEL)
        changed = [name for name, value in shared().items() if contents(value) != before.get(name)]
        has_state = changed and _acts_otherwise(agent, source, rewind, alone)
        rewind()
    if has_state:
        raise UserError(
            f"The controller keeps its state in '{changed[0]}', which all its episodes would share. Write a class "
            "with __call__(self, observation), and build its state in __init__: each episode then gets a new instance."
        )


def _acts_otherwise(agent: Agent, source: EnvSource, rewind: Callable[[], None], alone: list[Episode]) -> bool:
    if agent.reads_simulator:
        for ours, again in zip(alone, _play(agent, source, rewind, _STEPS, copies=2), strict=False):
            same = np.array_equal(ours.observations[0], again.observations[0])
            for step, (action, other) in enumerate(zip(ours.actions, again.actions, strict=False)):
                if same and not np.array_equal(action, other):
                    return True
                same = same and np.array_equal(ours.observations[step + 1], again.observations[step + 1])
        return False
    # The recorded observations serve, so the simulator need not repeat itself.
    with contextlib.closing(source.make_batch(1)) as envs:
        player, neighbour = (agent.player(Copies.of(envs)._replace(envs=())) for _ in range(2))
    elsewhere = reversed([row for episode in alone for row in episode.observations[:-1]])
    neighbour.begin(0, np.random.default_rng(0))
    for episode in alone:
        player.begin(0, np.random.default_rng(episode.seed))
        for row, action in zip(episode.observations, episode.actions, strict=False):
            neighbour.act(next(elsewhere)[None])
            rewind()
            if not np.array_equal(player.act(row[None])[0], action):
                return True
    return False


def _play(agent: Agent, source: EnvSource, rewind: Callable[[], None], steps: int, copies: int = 1) -> list[Episode]:
    """Return the episodes that the last copy begins in so many steps. Any other plays other seeds beside it."""
    begun: list[Episode] = []
    taken = itertools.count()

    def begin(copy: int, episode: Episode) -> None:
        players[copy].begin(0, np.random.default_rng(episode.seed))
        if copy == copies - 1:
            begun.append(episode)

    def act(copy: int, row: np.ndarray) -> np.ndarray:
        with globals_restored():
            rewind()
            return players[copy].act(row[None])[0]

    def act_on_batch(rows: np.ndarray) -> np.ndarray | None:
        return np.array([act(*each) for each in enumerate(rows)]) if next(taken) < steps else None

    seed_globals(0)
    with contextlib.closing(source.make_batch(copies, with_infos=agent.reads_simulator)) as envs:
        players = [agent.player(Copies.of(envs)._replace(size=1, envs=envs.envs[copy:])) for copy in range(copies)]
        queues = [map(Episode, itertools.count(steps * later)) for later in reversed(range(copies))]
        list(play(envs, queues, act_on_batch, begin))
    return begun
