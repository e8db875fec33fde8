"""Other ways to read a log. One that fits the environment, where the plain reading does not, names the fault."""

import itertools
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccil_rllib.problem.checks.finding import Finding
from ccil_rllib.problem.checks.misfit import Expectation, Misfit
from ccil_rllib.problem.checks.motion import typical_size
from ccil_rllib.problem.checks.sample import Sample
from ccil_rllib.spaces.actions import Actions

_MOST_SUSPECTS = 4
LATE = Finding(
    "Each row seems to hold the observation after its action. "
    "Log the observation in which the action was taken, starting with the one from reset.",
    True,
)


class Reading(NamedTuple):
    log: Sample
    cause: Finding


def reorder_advice(role: str, names: Sequence[str], order: Sequence[int]) -> str:
    """`order` has the log's column for each of the environment's."""
    words = "observation" if role == "obs" else role
    if len(names) <= 20:
        flag = shlex.quote(f"{role}={','.join(names[column] for column in order)}")
        return f"The {words} columns seem to be in another order. Reorder them, or give --columns {flag}."
    moved = [f"{names[column]} as column {place}" for place, column in enumerate(order) if column != place]
    listed = ", ".join(moved[:6]) + (f" and {len(moved) - 6} more" if moved[6:] else "")
    return (
        f"The {words} columns seem to be in another order: the environment has {listed}. "
        f"Reorder them, or list them in its order with --columns {role}=NAMES."
    )


def _orders(size: int, suspects: Sequence[int]) -> Iterator[np.ndarray]:
    """Swaps first, because they move the fewest."""
    for one, other in itertools.product(suspects[:_MOST_SUSPECTS], range(size)):
        if one != other:
            order = np.arange(size)
            order[[one, other]] = other, one
            yield order
    yield np.arange(size)[::-1]
    if size <= 6:
        yield from map(np.array, itertools.islice(itertools.permutations(range(size)), 1, None))
    yield from (np.roll(np.arange(size), shift) for shift in range(1, size))


def reordered(log: Sample, plain: Misfit, expected: Expectation, names: Sequence[str]) -> Iterator[Reading]:
    def orders() -> Iterator[np.ndarray]:
        yield from _orders(len(names), list(plain.columns) or list(np.flatnonzero(plain.strained)))
        if plain.faults:
            yield (match := _best_match(log, expected))
            yield from (_improved(order, log, expected) for order in (np.arange(len(names)), match) if len(order) <= 20)

    for order in orders():
        yield Reading(log.reordered(order), Finding(reorder_advice("obs", names, list(order)), True))


def _improved(order: np.ndarray, log: Sample, expected: Expectation) -> np.ndarray:
    """By one swap after another, while any helps."""

    def score(order: np.ndarray) -> float:
        misfit = expected.misfit(log.reordered(order))
        return misfit.starts.sum() + misfit.bounds.sum() + misfit.pace.sum() + misfit.error

    least = score(order)
    for _, pair in itertools.product(range(3), itertools.combinations(range(len(order)), 2)):
        swapped = order.copy()
        swapped[list(pair)] = order[list(pair[::-1])]
        if (new := score(swapped)) < least - 0.01:
            order, least = swapped, new
    return order


def _best_match(log: Sample, expected: Expectation) -> np.ndarray:
    """Each of the environment's columns gets the logged one whose starts and openings are most like its own."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and a sound log never needs it

    def profile(sample: Sample) -> np.ndarray:
        opening = sample.observations[:, : (~np.isnan(sample.observations[..., 0])).any(axis=0).sum()]
        quartiles = np.nanquantile(opening, [0.25, 0.5, 0.75], axis=0)
        return quartiles[:, np.arange(log.observations.shape[1]).clip(max=opening.shape[1] - 1)].reshape(-1, size)

    size = len(log.spread)
    logged, replayed, places = profile(log), profile(expected.replays), np.arange(size)
    unlike = -0.1 * np.eye(size)
    for shift in range(size):
        order = np.roll(places, shift)
        moved, sizes = log.reordered(order), (np.abs(logged[:, order]) + np.abs(replayed)).sum(axis=0)
        unlike[places, order] += 2.0 * expected.starts(moved) + 2.0 * expected.bounds(moved)
        unlike[places, order] += np.abs(logged[:, order] - replayed).sum(axis=0) / (sizes + 1e-300)
    return linear_sum_assignment(unlike)[1]


def in_other_units(log: Sample, plain: Misfit, expected: Expectation, names: Sequence[str]) -> Iterator[Reading]:
    replays, everything, estimates = expected.replays, np.arange(len(names)), _factors(log, expected)
    first_known = np.nan_to_num(estimates[np.isnan(estimates[:3]).argmin(axis=0), everything], nan=1)
    stretched = np.flatnonzero(np.abs(np.log(first_known)) > np.log(1.5))
    groups = [*plain.columns[:_MOST_SUSPECTS, None], stretched, plain.columns, everything]
    # Starts alone could differ by choice, and a real machine may well answer a third more or less than its model.
    moves_otherwise = plain.motion | plain.pace | (np.abs(np.log(estimates[0] / estimates[1])) < 0.3)
    choices = itertools.product((0, 1), (1, -1), filter(len, groups), [np.ones(len(names)), first_known, *estimates])
    for shifted, sign, columns, factors in choices:
        scale, offset = np.ones(len(names)), np.zeros(len(names))
        scale[columns] = sign * np.nan_to_num(factors[columns], nan=1)
        offset[columns] = shifted * (log.starts.mean(axis=0) - scale * replays.starts.mean(axis=0))[columns]
        stretch, in_kelvin = np.abs(np.log(np.abs(scale))), np.abs(np.abs(offset) - 273) < 5
        is_plain = moves_otherwise & ((scale < 0) | (stretch > np.log(1.55)))
        certain = (is_plain | plain.bounds | in_kelvin | (stretch > np.log(8)))[columns].any()
        formulas = [
            f"{names[c]} is about {scale[c]:.3g} times the environment's value" + shifted * f", plus {offset[c]:.4g}"
            for c in columns[:3]
        ]
        text = "; ".join(formulas) + (f"; and so on in {len(columns)} columns" if len(columns) > 3 else "")
        cause = f"It seems to be in other units: {text}. Convert it, or check the environment's arguments."
        yield Reading(log.converted(scale, offset), Finding(cause, bool(certain)))


def _factors(log: Sample, expected: Expectation) -> np.ndarray:
    """Estimates of each column's unit: by its pace, its starts' spread, their size, and its extremes. NaN for none."""
    replays = expected.replays
    with np.errstate(all="ignore"):
        estimates = np.array(
            [
                typical_size(log.transitions()[2]) / typical_size(replays.transitions()[2]),
                log.starts.std(axis=0) / replays.starts.std(axis=0),
                np.abs(log.starts).mean(axis=0) / np.abs(replays.starts).mean(axis=0),
                np.abs(log.extremes).max(axis=0) / np.maximum(-expected.lowest, expected.highest),
            ]
        )
    return np.where((estimates > 1e-9) & (estimates < 1e9), estimates, np.nan)


def with_other_actions(log: Sample, actions: Actions, names: Sequence[str]) -> Iterator[Reading]:
    def reading(rows: np.ndarray, cause: str, certain: bool = True) -> Iterator[Reading]:
        slack = 0.5 * actions.radius * ~actions.whole
        if not ((rows < actions.low - slack) | (rows > actions.high + slack)).any():
            yield Reading(replace(log, actions=rows), Finding(cause, certain))

    if not actions.discrete and np.nanmax(np.abs(log.actions)) <= 1.001:
        cause = "The actions seem to be saved in [-1, 1], not in the environment's units. Give --demo-actions unit."
        yield from reading(actions.centre + actions.radius * log.actions, cause)
    for order in _orders(len(names), range(len(names))):
        yield from reading(log.actions[..., order], reorder_advice("action", names, list(order)))
    free = np.flatnonzero(~actions.whole)
    for factor in sorted([-1, *2 ** (np.r_[-21:-1, 2:22] / 3)], key=lambda factor: abs(np.log(abs(factor)))):
        for columns in filter(len, [*free[:_MOST_SUSPECTS, None], free]):
            rows = log.actions.copy()
            rows[..., columns] /= factor
            cause = (
                f"The log moves as if {', '.join(names[c] for c in columns[:6])} were about {factor:.2g} times the "
                "environment's value. Convert it to the environment's units, or check the environment's arguments."
            )
            yield from reading(rows, cause, factor < 0 or abs(np.log(factor)) > np.log(1.8))


def one_row_late(log: Sample) -> Reading:
    return Reading(replace(log, actions=np.roll(log.actions, -1, axis=1), late=True), LATE)
