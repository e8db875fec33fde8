"""Episodes from the log of a plant that never stops."""

import warnings
from dataclasses import replace

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.errors import DataWarning, UserError


def cut(demos: Demonstrations, steps: int | None) -> Demonstrations:
    """Cut the log into episodes of `steps`, numbered from 0, unless none of its own is longer.

    A shorter rest is left out, because it would lower the mean cost. It is kept if it ends in a terminal state.
    """
    if steps is not None and steps < 1:
        raise UserError(f"--episode-steps must be at least 1, not {steps}.")
    if steps is None or demos.lengths.max(initial=0) <= steps:
        return demos
    last = np.union1d(np.flatnonzero((demos.step_numbers + 1) % steps == 0), demos.last_steps)
    lengths, whole = np.diff(last, prepend=-1), np.zeros(len(last), dtype=bool)
    if demos.terminated is not None:
        whole = demos.at_last_steps(demos.terminated)[last]
    pieces = replace(
        demos,
        lengths=lengths,
        terminated=whole,
        returns=None,
        episode_names=None,
        final_observations=None if demos.final_observations is None else demos.next_observations()[last],
        is_cut=True,
    )
    kept = whole | (lengths == steps)
    if not kept.all():
        rest = f"{lengths[~kept].sum()} steps that fill no episode of {steps} are left out"
        warnings.warn(f"{demos.name}: {rest}.", DataWarning, stacklevel=2)
    return pieces.select(np.flatnonzero(kept))
