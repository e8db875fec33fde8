"""A log whose rows are timed otherwise than the simulator's steps: at another rate, or after their actions."""

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.problem.checks.finding import Finding
from ccil_rllib.problem.checks.misfit import Expectation
from ccil_rllib.problem.checks.motion import typical_size
from ccil_rllib.problem.checks.played import spread_over
from ccil_rllib.problem.checks.readings import LATE
from ccil_rllib.problem.checks.sample import Sample

_RATIOS = sorted(
    {a / b for a in range(1, 7) for b in range(1, 7)} | {n**s for n in (8, 10, 15, 20, 25, 50) for s in (1, -1)}
)
"""Of a row's time to a step's."""


def another_rate(log: Sample, expected: Expectation) -> Finding | None:
    """The simulator's motion over a longer or a shorter time foresees the log far better than over one step."""
    motion, (observations, actions, changes) = expected.motion, log.transitions()
    if not len(motion.columns) or len(changes) < 20:
        return None
    changes = changes[:, motion.columns]

    def misses(ratio: float) -> np.ndarray:
        foreseen = motion.over(ratio, observations, actions)
        return typical_size(changes - foreseen) / (typical_size(changes) + typical_size(foreseen) + 1e-300)

    found = {ratio: misses(ratio) for ratio in _RATIOS}
    best = min(found, key=lambda ratio: found[ratio].mean())
    plain, fit = found[1], found[best]
    if not (np.median(plain) > 0.07 and fit.mean() < min(plain.mean() / 3, 0.2) and (fit < plain).mean() > 0.75):
        return None
    pace = f"about {1 / best:.2g} rows for each step" if best < 1 else f"a row for about every {best:.2g} steps"
    return Finding(
        f"It seems to be logged at another rate than the simulator's: {pace}. That changes the limit and the motion. "
        "Resample the log, adding up its costs, or give the simulator the log's time step.",
        abs(np.log(best)) > np.log(1.4),
    )


def logged_late(demos: Demonstrations, log: Sample, expected: Expectation) -> Finding | None:
    """For logs whose openings hold one action, or whose first step is small, so that the openings show little."""
    return LATE if _answers_the_next_row(demos, expected) or _starts_a_step_on(log, expected) else None


def _answers_the_next_row(demos: Demonstrations, expected: Expectation) -> bool:
    """Where the action changes, so does the motion. Two steps' difference cancels what the model lacks."""
    motion = expected.motion
    rows = np.setdiff1d(spread_over(len(demos.actions), 20_000), np.r_[demos.starts, demos.last_steps])
    if not len(motion.columns) or len(rows) < 20:
        return False
    before, now, after = (demos.observations[rows + shift][:, motion.columns].astype(float) for shift in (-1, 0, 1))
    pushes = [motion.over(1, demos.observations[rows], demos.actions[rows + shift]) for shift in (-1, 0, 1)]
    on_time, late, bend = pushes[1] - pushes[0], pushes[2] - pushes[1], after - 2 * now + before
    votes = []
    for column in range(bend.shape[1]):
        telling = np.abs(late - on_time)[:, column]
        if (chosen := telling > 0.5 * np.quantile(telling, 0.995)).sum() >= 10:
            errors = [np.abs(bend - guess)[chosen, column].mean() for guess in (late, on_time, 0)]
            votes.append(int(errors[0] < min(errors[1] / 3, errors[2] / 2)) - int(errors[1] < errors[0] / 2))
    return bool(votes) and max(votes) > 0 and min(votes) >= 0


def _starts_a_step_on(log: Sample, expected: Expectation) -> bool:
    """A column that every reset sets to one value, such as a speed of 0, starts where a replay is one step later."""
    replays = expected.replays.observations
    fixed = np.ptp(expected.play.starts, axis=0) == 0
    if (
        len(log.starts) < 5
        or len(replays) < 10
        or np.isnan(replays[:, :3]).any()
        or np.isnan(log.observations[:, 1]).any()
    ):
        return False
    logged, replayed = (rows - expected.play.starts[0] for rows in (log.observations[:, :2], replays[:, 1:3]))
    moves = fixed & ((np.abs(replayed[:, 0]) > 2 * log.rounding).mean(axis=0) > 0.5)
    sizes = np.abs(logged).mean(axis=0) / (np.abs(replayed).mean(axis=0) + 1e-300)
    is_alike = (sizes > 0.5).all(axis=0) & (sizes < 2).all(axis=0) & (np.abs(sizes[0] - sizes[1]) < 0.25 * sizes[1])
    # Noise also moves a start, but the next step does not carry on from it.
    carries_on = (logged[:, 0] * (logged[:, 1] - logged[:, 0]) > 0).mean(axis=0) > 0.85
    return bool(moves.any() and (is_alike & carries_on)[moves].mean() > 0.5)
