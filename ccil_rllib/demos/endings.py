"""How a log's episodes end: in a plant that never stops, and where the recorder saw the next reset."""

from dataclasses import replace

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.errors import UserError, warn


def with_true_ends(demos: Demonstrations, steps: int | None, time_limit: int | None = None) -> Demonstrations:
    """Return the log without final observations that are resets, and cut into episodes of `steps`.

    Without `steps`, a log that is one unbroken run of over twice the simulator's `time_limit` is cut at that.
    """
    final, last = demos.final_observations, demos.last_steps
    if final is not None and len(last) > 1 and not demos.is_cut:
        jumps, returns = _jumps(demos)
        is_next_start = (final[:-1] == demos.observations[demos.starts[1:]]).all(axis=1)
        if returns[last].mean() > 0.5 or (is_next_start.mean() > 0.5 and np.median(jumps[last]) > 1.5):
            warn(f"{demos.name}: each episode's last next observation is the next reset, so it is not used.")
            demos = replace(demos, final_observations=None)
    if steps is None and time_limit and len(last) == 1 and last[0] >= 2 * time_limit and not _jumps(demos)[1].any():
        steps = time_limit
    if steps is not None and steps < 1:
        raise UserError(f"--episode-steps must be at least 1, not {steps}.")
    return _cut(demos, steps) if steps and demos.lengths.max() > steps else demos


@np.errstate(all="ignore")  # a value that is not finite is reported later
def _jumps(demos: Demonstrations) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each step moves, in typical steps, and whether it jumps back towards the log's starts."""
    before, after = demos.observations, demos.next_observations()
    weights = 1 / np.where(np.ptp(before, axis=0) > 0, before.std(axis=0), np.inf)
    home, moves = before[demos.starts].mean(axis=0), np.abs(after - before) @ weights
    is_nearer = np.abs(after - home) @ weights < 0.7 * np.abs(before - home) @ weights
    return moves / (np.median(moves) + 1e-30), is_nearer & (moves > 4 * np.quantile(moves, 0.8))


def _cut(demos: Demonstrations, steps: int) -> Demonstrations:
    """The pieces are numbered from 0. A shorter rest would lower the mean cost, so it is kept only if it terminates."""
    last = np.union1d(np.flatnonzero((demos.step_numbers + 1) % steps == 0), demos.last_steps)
    lengths, terminated = np.diff(last, prepend=-1), demos.end_flags()[0][last]
    final = None if demos.final_observations is None else demos.next_observations()[last]
    pieces = replace(
        demos,
        lengths=lengths,
        terminated=terminated,
        returns=None,
        episode_names=None,
        final_observations=final,
        is_cut=True,
    )
    kept = terminated | (lengths == steps)
    if not kept.all():
        warn(f"{demos.name}: {lengths[~kept].sum()} steps that fill no episode of {steps} are left out.")
    return pieces.select(np.flatnonzero(kept))
