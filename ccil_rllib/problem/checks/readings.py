"""Other ways to read a log. One that fits the environment, where the plain reading does not, names the fault."""

import itertools
import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from ccil_rllib.problem.checks.finding import Finding
from ccil_rllib.problem.checks.motion import Motion, typical
from ccil_rllib.problem.checks.played import Played
from ccil_rllib.problem.checks.steps import Steps
from ccil_rllib.spaces.actions import Actions

_MOST_SUSPECTS = 4
_RATIOS = {a / b for a in range(1, 7) for b in range(1, 7)} | {
    n**s for n in (8, 10, 15, 20, 25, 50, 100) for s in (1, -1)
}
_FACTORS = sorted(_RATIOS, key=lambda ratio: abs(np.log(ratio)))


Readings = Iterator[tuple[Steps, Finding]]
"""Each reading of the log's steps comes with what to say if it fits. The simplest come first."""


def reorder_advice(role: str, names: Sequence[str], order: Sequence[int]) -> Finding:
    """`order` has the log's column for each of the environment's."""
    flag = shlex.quote(f"{role}={','.join(names[column] for column in order)}")
    return Finding(f"The {role} columns seem to be in another order. Reorder them, or give --columns {flag}.", True)


def _orders(size: int, suspects: Sequence[int]) -> Iterator[list[int]]:
    for one, other in itertools.product(suspects[:_MOST_SUSPECTS], range(size)):
        yield [{one: other, other: one}.get(column, column) for column in range(size)]
    yield list(range(size))[::-1]
    yield from ([*range(shift, size), *range(shift)] for shift in range(1, size))
    yield from map(list, itertools.permutations(range(size)) if size <= 6 else ())


def _if_large(text: str, factor: float, least: float) -> Finding:
    """A real machine may well answer a third more or less than its model does, so a small factor is no fault."""
    return Finding(text, bool(factor < 0 or max(factor, 1 / factor) > least))


def reordered(log: Steps, suspects: np.ndarray, names: Sequence[str]) -> Readings:
    for order in _orders(len(names), list(suspects)):
        yield log.observing(lambda rows: rows[:, order]), reorder_advice("obs", names, order)  # noqa: B023


def at_other_rates(log: Steps, motion: Motion) -> Readings:
    """With only one foreseen column, a rate near 1 cannot be told from slightly other physics."""
    for rate in _FACTORS:
        pace = f"about {1 / rate:.2g} rows for each step" if rate < 1 else f"a row for about every {rate:.2g} steps"
        text = (
            f"It seems to be logged at another rate than the simulator's: {pace}. That changes the limit. "
            "Resample the log, adding up its costs, or give the simulator the log's time step."
        )
        # What this rate leaves unexplained, as the error of one whole step.
        errors = (log.changes - motion.changes(log, rate)) / min(rate, 1)
        steps = log._replace(after=log.before + motion.changes(log) + errors)
        yield steps, _if_large(text, rate, 1.4 if motion.foreseen.sum() == 1 else 1)


def with_other_actions(log: Steps, actions: Actions, names: Sequence[str], observed: Sequence[str]) -> Readings:
    logged, size = log.actions, len(names)
    if np.abs(logged[:, actions.quantities]).max(initial=0) <= 1.001:
        text = "The actions seem to be saved in [-1, 1], not in the environment's units. Give --demo-actions unit."
        yield log._replace(actions=actions.stretched(logged)), Finding(text, True)
    for order in _orders(size, range(size)):
        yield log._replace(actions=logged[:, order]), reorder_advice("action", names, order)
    for factor in () if actions.discrete else [-1, *_FACTORS]:
        for scaled in [*np.eye(size, dtype=bool)[:_MOST_SUSPECTS], np.ones(size, dtype=bool)]:
            text = (
                f"The log moves as if {', '.join(np.array(names)[scaled][:6])} were about {factor:.2g} times the "
                "environment's value. Convert it to the environment's units, or check the log's rate."
            )
            yield log._replace(actions=logged / factor**scaled), _if_large(text, factor, 1.8)
        for first in range(len(observed[:20]) - size + 1):
            places = log.before[:, first : first + size]
            text = f"The actions seem to be %s for {', '.join(observed[first : first + size])}. Convert them."
            absolute = Finding(text.replace("%s", "absolute targets, where the environment takes relative moves"), True)
            relative = Finding(text.replace("%s", "relative moves, where the environment takes absolute targets"), True)
            yield log._replace(actions=(logged - places) / factor), absolute
            yield log._replace(actions=logged / factor + places), relative


def in_other_units(log: Steps, suspects: np.ndarray, names: Sequence[str], played: Played, least: float) -> Readings:
    """Each column's unit is estimated from its pace, from its starts' spread, and from its largest values."""
    replays = Steps.joined(episode.steps for episode in played.openings[::2])
    with np.errstate(all="ignore"):
        estimates = np.array(
            [
                np.ones(len(names)),
                typical(log.changes) / typical(replays.changes),
                np.abs(log.before).max(axis=0) / np.abs(replays.before).max(axis=0),
                log.starts.std(axis=0) / played.resets.std(axis=0),
            ]
        )
    estimates[~((estimates > 1e-9) & (estimates < 1e9))] = 1
    for shifted, sign, factors in itertools.product((0, 1), (1, -1), estimates):
        stretch = np.maximum(factors, 1 / factors)
        for columns in filter(len, [*suspects[:_MOST_SUSPECTS, None], np.flatnonzero(stretch > 1.5), suspects]):
            chosen = np.isin(np.arange(len(names)), columns)
            scale = np.where(chosen, sign * factors, 1)
            offset = shifted * chosen * (log.starts.mean(axis=0) - scale * played.resets.mean(axis=0))
            formulas = "; ".join(
                f"{names[c]} is about {scale[c]:.3g} times the environment's value"
                + shifted * f", plus {offset[c]:.4g}"
                for c in columns[:3]
            )
            text = f"It seems to be in other units: {formulas}. Convert it, or check the environment's arguments."
            in_kelvin = (np.abs(np.abs(offset) - 273) < 5).any()
            cause = _if_large(text, sign * stretch[columns].max(), 0 if in_kelvin else least)
            yield log.observing(lambda rows: (rows - offset) / scale), cause  # noqa: B023
