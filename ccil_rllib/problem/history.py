"""Whether the expert acts on the past, and its log as a policy with memory sees it."""

from dataclasses import replace

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.spaces.actions import Actions
from ccil_rllib.spaces.memory import Memory

_MOST_STEPS, _MOST_VALUES = 12_000, 1000
_FEATURES, _RIDGES = 300, (1e-7, 1e-5, 1e-3, 1e-1)
_MUCH_BETTER, _NEGLIGIBLE = 0.5, 0.01
"""A ratio of errors, and an error as a share of the actions' spread."""


def fit_memory(demos: Demonstrations, actions: Actions, size: int) -> Memory:
    """`size` is that of the environment's own observation."""
    return Memory.fit(demos.observations[:, :size], demos.actions[:, actions.quantities], demos.lengths)


def with_memory(demos: Demonstrations, memory: Memory) -> Demonstrations:
    rows, final = demos.observations.astype(float), demos.final_observations
    states, last = memory.states(rows, demos.lengths), demos.last_steps
    final = None if final is None else memory.appended(memory.after(states[last], rows[last]), final)
    return replace(demos, observations=memory.appended(states, rows), final_observations=final, observation_names=None)


def planned_memory(
    demos: Demonstrations, actions: Actions, size: int, asked: bool | None
) -> tuple[Memory | None, list[str]]:
    """The policy's memory, if it is to have one, and a note where that was decided for the user."""
    notes = _history_notes(demos, actions, size) if asked is None else []
    return fit_memory(demos, actions, size) if asked or notes else None, notes


def _history_notes(demos: Demonstrations, actions: Actions, size: int) -> list[str]:
    """One, if on held-out episodes a regression that also has the memory's inputs makes under half the error."""
    demos = demos.select(np.arange(max(int((demos.lengths.cumsum() <= _MOST_STEPS).sum()), 1)))
    targets = actions.features(actions.from_env(demos.actions)).astype(float)
    if len(demos.lengths) < 4 or 4 * size > _MOST_VALUES or not np.ptp(targets, axis=0).any():
        return []
    held = np.arange(len(demos.lengths)) % 4 == 3
    memory = fit_memory(demos.select(np.flatnonzero(~held)), actions, size)
    inputs, targets = _standardised(with_memory(demos, memory).observations), _standardised(targets)
    present, held = inputs[:, : demos.observations.shape[1]], held.repeat(demos.lengths)
    now = _random_features(present)
    without, with_past = (_error(x, targets, held) for x in (now, np.hstack([now, inputs[:, present.shape[1] :]])))
    if without < _NEGLIGIBLE or with_past > _MUCH_BETTER * without:
        return []
    return [
        f"The expert acts on the past: its history predicts its actions to within {with_past:.1%} of their "
        f"spread, and the present observation only to {without:.1%}. So the policy has a state. "
        "--no-memory overrules that."
    ]


def _standardised(columns: np.ndarray) -> np.ndarray:
    centred = columns.astype(float) - columns.mean(0, dtype=float)
    return centred / np.where(np.ptp(columns, axis=0) > 0, centred.std(0), np.inf)


def _random_features(inputs: np.ndarray) -> np.ndarray:
    """The inputs, with a layer of rectified units that bend among the data."""
    rng = np.random.default_rng(0)
    lines = _standardised(inputs @ rng.standard_normal((inputs.shape[1], _FEATURES)))
    bends = lines[rng.integers(len(inputs), size=_FEATURES), np.arange(_FEATURES)]
    return np.hstack([inputs, np.maximum(lines - bends, 0), np.ones((len(inputs), 1))])


def _error(inputs: np.ndarray, targets: np.ndarray, held: np.ndarray) -> float:
    """Root mean square, of the best of a few ridge regressions."""
    fitted = inputs[~held]
    squares, products = fitted.T @ fitted / len(fitted), fitted.T @ targets[~held] / len(fitted)
    weights = (np.linalg.solve(squares + ridge * np.eye(len(squares)), products) for ridge in _RIDGES)
    return min(float(np.sqrt(np.square(inputs[held] @ w - targets[held]).mean())) for w in weights)
