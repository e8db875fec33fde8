"""A log of single frames, for a simulator whose observation is its last few frames."""

import contextlib
from collections.abc import Iterator

import numpy as np
from gymnasium.spaces import flatdim

from ccil_rllib.demos.columns.cells import rows
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import column_names
from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.simulators.exits import explained
from ccil_rllib.envs.simulators.layers import layers
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.loop import try_episode
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.observations import Observations
from ccil_rllib.spaces.parts import parts

_EPISODES, _STEPS = 6, 12


def stacked(demos: Demonstrations, source: EnvSource, layout: Observations) -> tuple[Demonstrations, list[str]]:
    """Unchanged, unless play shows each frame moving one place along the observation with each step."""
    frames, rest = divmod(layout.own_size, demos.observations.shape[1])
    if rest or frames < 2:
        return demos, []
    with explained(source.label), contextlib.closing(source.make_batch(1)) as envs:
        episodes = [_play(envs, demos, seed)[:, : layout.own_size] for seed in range(_EPISODES)]
        tables = list(_arrangements(envs, layout, frames))
    for table in tables:
        seen = [episode[:, table] for episode in episodes]
        moves = any(np.ptp(one[:, -1], axis=0).any() for one in seen)
        if not (moves and all(np.array_equal(one[1:, :-1], one[:-1, 1:]) for one in seen)):
            continue
        starts = np.array([one[0] for one in seen])
        repeats = (starts == starts[:, -1:]).all()
        if repeats or (starts[:, :-1] == starts[0, 0]).all():
            note = f"The environment stacks {frames} frames, so the log's single frames are stacked in the same way."
            return _stack(demos, table, None if repeats else starts[0, 0]), [note]
    return demos, []


def _play(envs: EnvBatch, demos: Demonstrations, seed: int) -> np.ndarray:
    """Return the observations of a short replay."""
    actions, start = Actions.of(envs.action_space), demos.starts[seed % len(demos.starts)]
    script = iter(demos.actions[start : start + _STEPS].clip(actions.low, actions.high))
    return np.array(try_episode(envs, seed, lambda _: next(script, None)).observations)


def _arrangements(envs: EnvBatch, layout: Observations, frames: int) -> Iterator[np.ndarray]:
    """Each is (frames, a frame's columns), oldest first: where these may lie in a row."""
    for space in [layout.own, *(layer.observation_space for env in envs.envs for layer in layers(env)[1:])]:
        sizes = [flatdim(part) for _, part in parts(space) if part.is_np_flattenable]
        if sum(sizes) != layout.own_size or any(size % frames for size in sizes):
            continue
        pieces = np.split(np.arange(layout.own_size), np.cumsum(sizes)[:-1])
        for table in ([p.reshape(frames, -1) for p in pieces], [p.reshape(-1, frames).T for p in pieces]):
            yield np.hstack(table)
            yield np.hstack(table)[::-1]


def _stack(demos: Demonstrations, table: np.ndarray, padding: np.ndarray | None) -> Demonstrations:
    """Before an episode's start stands `padding`, or else its first frame."""
    ages = np.arange(len(table))[::-1]
    steps_back = np.minimum(ages, demos.step_numbers[:, None])
    frames = demos.observations[np.arange(len(steps_back))[:, None] - steps_back]
    if padding is not None:
        frames[steps_back < ages] = padding
    order = table.ravel().argsort()
    own = column_names(demos, "observations")
    names = np.array([f"{name}[t-{age}]" if age else name for age in ages for name in own])[order]
    earlier = rows(frames[demos.last_steps, 1:])
    return demos.observing(rows(frames)[:, order], lambda final: np.c_[earlier, final][:, order], tuple(names.tolist()))
