"""The log's observations and actions against the environment's: their names, ranges, starts and motion."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.validation import column_names, first_place
from ccil_rllib.problem.checks import readings
from ccil_rllib.problem.checks.finding import Finding, Remark
from ccil_rllib.problem.checks.misfit import Expectation, Misfit
from ccil_rllib.problem.checks.played import Played, spread_over
from ccil_rllib.problem.checks.sample import Sample
from ccil_rllib.problem.checks.timing import another_rate, logged_late

MOST_COLUMNS = 1000
"""The work grows with their cube, so wider observations are not compared."""


def span(values: np.ndarray) -> str:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    digits = 3 + int(np.clip(np.log10(max(abs(low), abs(high)) / (high - low)), 0, 10)) if high > low else 4
    return f"{low:.{digits}g}" if low == high else f"{low:.{digits}g} to {high:.{digits}g}"


def check_observations(demos: Demonstrations, played: Played) -> Iterator[Finding]:
    yield from _check_names(demos, "obs", demos.observation_names, played.layout.names)
    yield from _check_names(demos, "action", demos.action_names, played.actions.names)
    if demos.observations.shape[1] > MOST_COLUMNS:
        return
    log, expected = Sample.of_log(demos), Expectation(played)
    plain = expected.misfit(log)
    cause = _normalised(demos) if plain.faults else None
    if not cause and (plain.faults or plain.strained.any()):
        cause = _best_reading(demos, played, log, plain, expected)
    if timing := _timing(demos, log, expected, cause):
        yield Finding(f"{demos.name}: {timing.text}", timing.certain)
        return
    if not cause and plain.faults and plain.faults == plain.starts.sum():
        cause = _other_starts(log, plain, expected)
    if not (cause := cause or (_unexplained(log, plain, expected) if plain.faults else None)):
        yield from _check_single_values(demos, log, expected)
        return
    own = played.layout.names
    shows_order = "obs=" in cause.text and own[0] != "obs_0" and len(own) <= 20
    order = f" The environment's are {', '.join(own)}." if shows_order else ""
    symptom = _symptom(column_names(demos, "observations"), log, plain, expected)
    yield type(cause)(f"{demos.name}, {symptom} {cause.text}{order}", cause.certain)


def _timing(demos: Demonstrations, log: Sample, expected: Expectation, cause: Finding | None) -> Finding | None:
    """Where only the actions move the state, another rate and other units are the same thing to see."""
    if cause is None:
        return another_rate(log, expected) or logged_late(demos, log, expected)
    if "times the environment's value" not in cause.text:
        return None
    if expected.starts(log).any():
        return logged_late(demos, log, expected)
    rate = another_rate(log, expected)
    return rate and Finding(f"{rate.text} If the rate is right: {cause.text}", rate.certain or cause.certain)


def _check_names(
    demos: Demonstrations, role: str, logged: Sequence[str] | None, own: Sequence[str]
) -> Iterator[Finding]:
    """Only a Dict's keys say what a column means. A list of obs_2, obs_0, obs_1 may be the very cure."""

    def bare(name: str) -> str:
        return re.sub(r"^(observations?|obs|actions?)|[\W_]", "", name.lower())

    found, wanted = list(map(bare, logged or ())), list(map(bare, own))
    named = len(set(wanted)) == len(wanted) and not any(name.isdigit() for name in wanted)
    if logged and named and found != wanted and sorted(found) == sorted(wanted):
        advice = readings.reorder_advice(role, logged, [found.index(name) for name in wanted])
        yield Finding(f"{demos.name} has the environment's column names, but not in its places. {advice}", True)


def _symptom(names: list[str], log: Sample, plain: Misfit, expected: Expectation) -> str:
    if plain.bounds.any():
        c = int(plain.bounds.argmax())
        text = f"most values are {span(log.extremes[:, c])}"
        text += f", but the observation space allows {expected.low[c]:g} to {expected.high[c]:g}"
    elif plain.starts.any():
        c = int(plain.starts.argmax())
        text = f"its episodes start at {span(log.starts[:, c])}"
        text += f", but the environment's resets give {span(expected.play.starts[:, c])}"
    else:
        c = int((plain.motion | plain.pace if plain.faults else plain.strained).argmax())
        text = "it does not move as the environment's does when the logged actions are replayed"
    others = [names[other] for other in plain.columns if other != c]
    also = ", ".join(others[:5]) + (f" and {len(others) - 5} more" if others[5:] else "")
    return f"column {names[c]}: {text}{f' (also amiss: {also})' if others else ''}."


def _normalised(demos: Demonstrations) -> Finding | None:
    """A running normaliser leaves the means only near 0, and the deviations near 1."""
    low, high = demos.observations.min(axis=0), demos.observations.max(axis=0)
    rows = demos.observations[spread_over(len(demos.actions), 100_000)][:, low < high].astype(np.float64)
    mean, deviation, low, high = rows.mean(axis=0), rows.std(axis=0), low[low < high], high[low < high]
    slack = 0.25 if rows.shape[1] > 1 else 0.02
    if rows.size and ((abs(mean) < slack) & (abs(deviation - 1) < slack)).mean() >= 0.8:
        sign = "The columns have a mean of 0 and a deviation of 1"
    elif ((rows > low) & (rows < high)).any() and np.allclose(high, 1) and np.isin(low.round(6), (0, -1)).all():
        sign = f"Every column runs from exactly {low.min():.0f} to 1"
    else:
        return None
    fix = "Save observations as the environment gives them."
    return Finding(f"{sign}, so they seem to be saved normalised. {fix}", True)


def _best_reading(
    demos: Demonstrations, played: Played, log: Sample, plain: Misfit, expected: Expectation
) -> Finding | None:
    """Where the plain reading is only strained, no less than a near perfect fit counts."""

    def cures_strain(misfit: Misfit) -> bool:
        eased = misfit.misses[plain.strained].sum() < plain.misses[plain.strained].sum() / 4
        return bool(eased and not misfit.faults and not misfit.strained.any())

    if cures_strain(expected.misfit((late := readings.one_row_late(log)).log)):
        return late.cause
    names = column_names(demos, "observations")
    kinds = [readings.reordered(log, plain, expected, names)]
    if plain.strained.any():
        kinds.insert(0, readings.with_other_actions(log, played.actions, column_names(demos, "actions")))
    if plain.faults:
        kinds.append(readings.in_other_units(log, plain, expected, names))
    best, least = None, np.inf
    for reading in (reading for kind in kinds for reading in kind):
        misfit = expected.misfit(reading.log)
        fits = misfit.faults <= plain.faults // 5 and misfit.error <= plain.error + 0.05
        fits &= misfit.misses[plain.motion].sum() <= plain.misses[plain.motion].sum() / 2
        fits, score = fits if plain.faults else cures_strain(misfit), misfit.faults + misfit.error
        if fits and score < least - 0.05:  # of equals, the first is the simplest
            best, least = reading.cause, score
            if score < 0.05:
                break
    return best


def _other_starts(log: Sample, plain: Misfit, expected: Expectation) -> Finding | None:
    """Only the starts are amiss. A person begins from wherever their hand was."""
    if expected.starts(replace(log, late=True)).sum() <= plain.faults / 4:
        return readings.LATE._replace(certain=False)
    is_reached = ((log.starts >= expected.lowest) & (log.starts <= expected.highest))[:, plain.starts].all()
    moves_alike = len(expected.motion.columns) >= len(log.spread) / 3 and not plain.strained.any()
    if is_reached and moves_alike and np.ptp(log.starts, axis=0)[plain.starts].all():
        return Remark("Play reaches such states too, and the motion fits, so the log is taken as it is.", False)
    return None


def _unexplained(log: Sample, plain: Misfit, expected: Expectation) -> Finding:
    """A real machine's log may be noisy, or start elsewhere. It does not lie far from all that its model shows."""
    seen, middle = expected.highest - expected.lowest, np.nanmedian(log.observations, axis=(0, 1))
    far = np.maximum(expected.lowest - middle, middle - expected.highest) > 2 * seen + expected.tolerance(log)
    moves_otherwise = plain.motion | plain.pace
    vouched_for = np.isin(np.arange(len(far)), expected.motion.columns) & ~plain.motion & ~plain.starts
    certain = (plain.bounds & ~vouched_for).any() or (far & moves_otherwise).any()
    cause = "Check the columns' order and units, the log's rate, and that the environment's arguments are the log's."
    return Finding(cause, bool(certain))


def _check_single_values(demos: Demonstrations, log: Sample, expected: Expectation) -> Iterator[Finding]:
    width = np.maximum(expected.width, log.extremes[1] - log.extremes[0])
    for widths, certain in ((10, True), (0.05, False)):
        low, high = expected.low - widths * width - log.rounding, expected.high + widths * width + log.rounding
        if (outside := (demos.observations < low) | (demos.observations > high)).any():
            c = outside.argmax() % outside.shape[1]
            yield Finding(
                f"{first_place(demos, 'observations', outside)} is outside the observation space, "
                f"{expected.low[c]:g} to {expected.high[c]:g}. It may be a sensor's fault, or stand for a missing "
                "value. Mend it, or widen the space.",
                certain,
            )
            return
