"""A controller plays several episodes side by side, so it must not keep its state where they would share it."""

import contextlib

import numpy as np

from ccil_rllib.envs import trial
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection.fixed_play import globals_restored, seed_globals
from ccil_rllib.policy.controllers.coded_controller import CodedController
from ccil_rllib.policy.player import Agent, Copies

_STEPS = 20


def check_agent(agent: Agent, source: EnvSource) -> None:
    """Play the start of an episode, so that a fault shows before any long work. Then give the same observations to a
    second episode: if the actions differ, and so does the data that episodes share, that data is its state."""
    shared = agent.shared_state if isinstance(agent, CodedController) else dict
    with (
        globals_restored(),
        trial.explained(source.label),
        contextlib.closing(source.make_batch(1, with_infos=agent.reads_simulator)) as envs,
    ):
        player, before, plays = agent.player(Copies.of(envs)), shared(), list[list[np.ndarray]]()
        for _ in range(2):
            seed_globals(0)
            rows = [envs.reset(0, 0)[None]]
            player.begin(0, np.random.default_rng(0))
            plays.append([player.act(rows[0])])
            while len(rows) < _STEPS and not ((step := envs.step(plays[-1][-1])).terminated | step.truncated)[0]:
                rows.append(step.observations)
                plays[-1].append(player.act(step.observations))
            if len(plays) == 1:
                first_rows = rows
    changed = [name for name, contents in shared().items() if before.get(name) != contents]
    steps = zip(first_rows, rows, *plays, strict=False)
    if changed and any(np.array_equal(a, b) and not np.array_equal(x, y) for a, b, x, y in steps):
        raise UserError(
            f"The controller keeps its state in '{changed[0]}', which all its episodes would share. Write a class "
            "with __call__(self, observation), and set its state in __init__: each episode then gets a new instance."
        )
