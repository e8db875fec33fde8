"""Logs of several machines or copies: their rows lie in turn, and an automatic reset may take a row of its own."""

import numpy as np

from ccil_rllib.demos.columns.log import Log
from ccil_rllib.errors import UserError

_MOST_COPIES = 256


def group_by_copy(log: Log) -> None:
    """Put each copy's rows together, if a column numbers the copies."""
    if "env" not in log.roles:
        return
    codes, names = log.codes(log.roles["env"][0]), log.roles.get("episode")
    changes = np.count_nonzero(np.diff(codes))
    in_turn = changes > log.size / 4 > codes.max()
    in_blocks = changes == codes.max() and (not names or (np.diff(log.codes(names[0])) < 0).any())
    if changes and (in_turn or in_blocks or "env" in log.request.columns):
        log.copies = codes
        log.roles |= {"episode": log.roles["env"] + names} if names else {}
        log.keep(np.argsort(codes, kind="stable"))


def check_not_interleaved(log: Log, ends: np.ndarray) -> None:
    """Refuse a log in which rows a fixed distance apart follow on from each other, and neighbours do not.

    A gait repeats itself too, but its neighbours are alike, and it does not go on across the end of an episode.
    """
    lags, last = range(1, min(_MOST_COPIES, log.size // 8) + 1), np.flatnonzero(ends)
    has_evidence = len(last) or np.diff(log.ticks, prepend=-1).std() > 0.3  # machines that report at about one time
    if "env" in log.request.columns or log.copies.any() or not (lags and has_evidence):
        return
    gaps = np.array([np.median(log.moves(lag, np.linspace(0, log.size - 1, 300, dtype=int))) for lag in lags])
    copies, spacings = int(np.argmax(gaps <= 1.2 * gaps.min())) + 1, np.diff(last, prepend=-1)
    # Episodes of one environment that have one length may repeat each other.
    are_alike = len(set(spacings)) == 1 and np.median(log.moves(spacings[0])) <= 1.2 * gaps.min()
    if gaps.min() >= 0.4 * gaps[0] or gaps[0] < 0.6 * gaps[:copies].max() or are_alike:
        return
    neighbours = last[spacings > 1] - 1
    end_together = len(last) == copies * len(neighbours)
    if end_together or (len(neighbours) > 2 and np.median(log.moves(copies, neighbours)) < 0.5 * gaps[0]):
        raise UserError(
            f"{log.name} seems to interleave {copies} copies of a vector environment, or machines: each row follows "
            f"on from the one {copies} above it. Give each row its copy's number in a column `env`, or name that "
            "column with --columns env=NAME. If it is one environment's log, add --columns env= with no name."
        )


def drop_autoreset_rows(log: Log) -> None:
    """Gymnasium's vector environments spend a step on a reset, so an episode begins with the last one's final state.

    The jump then comes after an episode's first row, not before it, and only its second row is like a true start.
    """
    last = log.last_rows()
    later = last[:-1][(np.diff(last) > 1) & ~log.tails[last[:-1]]] + 1
    paid = [np.nan_to_num(log.vector(role)) for role in log.roles if role == "reward" or role.startswith("cost:")]
    is_free = bool(paid) and not any(values[later].any() for values in paid)
    if len(later) < (2 if is_free else 8):
        return
    jumps_late = (log.moves(1, later) > 1.5 * log.moves(-1, later)).mean()
    second_is_start = log.moves(-later - 1, later + 1) < log.moves(-later, later)  # each against the log's first row
    is_sure = min(jumps_late, second_is_start.mean()) >= 0.75
    are_empty = is_free and len(later) >= 5 and any((values != 0).mean() > 0.9 for values in paid)
    if is_sure or (are_empty and jumps_late > 0.6):
        log.note(f"{len(later)} episodes begin with a vector environment's autoreset row, which is no step: left out")
        log.keep(np.delete(np.arange(log.size), later))
