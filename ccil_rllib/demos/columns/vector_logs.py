"""Logs of several machines or copies: their rows lie in turn, and an automatic reset may take a row of its own."""

import numpy as np

from ccil_rllib.demos.columns.log import Log
from ccil_rllib.errors import UserError

_MOST_COPIES, _ROWS = 256, 20_000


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


def _apart(rows: np.ndarray, ones: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(rows[ones] - rows[others]).sum(axis=1)


def check_not_interleaved(log: Log, ends: np.ndarray) -> None:
    """Refuse a log in which rows a fixed distance apart follow on from each other, and neighbours do not.

    A gait repeats itself too, but its neighbours are alike, and it does not go on across the end of an episode.
    """
    lags = range(1, min(_MOST_COPIES, log.size // 8) + 1)
    if "env" in log.request.columns or log.copies.any() or not lags or not (ends.any() or log.clock):
        return
    rows, last = log.standardised()[:_ROWS, :64], np.flatnonzero(ends[:_ROWS])
    some = np.linspace(0, len(rows) - 1 - len(lags), 500).astype(int)
    gaps = np.array([np.median(_apart(rows, some, some + lag)) for lag in lags])
    copies, spacings = int(np.argmax(gaps <= 1.2 * gaps.min())) + 1, np.diff(last, prepend=-1)
    are_alike = len(set(spacings)) == 1 and copies % spacings[0] == 0  # one environment whose episodes are alike
    if gaps.min() >= 0.4 * gaps[0] or gaps[0] < 0.6 * gaps[:copies].max() or are_alike:
        return
    neighbours = last[(last + copies < len(rows)) & (spacings > 1)] - 1
    goes_on = len(neighbours) > 2 and np.median(_apart(rows, neighbours, neighbours + copies)) < 0.5 * gaps[0]
    if (
        goes_on or not (len(last) or gaps.min() == 0) or len(last) == copies * (spacings > 1).sum() > 0
    ):  # or all end together
        raise UserError(
            f"{log.name} seems to interleave {copies} copies of a vector environment, or machines: each row follows "
            f"on from the one {copies} above it. Give each row its copy's number in a column `env`, or name that "
            "column with --columns env=NAME. If it is one environment's log, add --columns env= with no name."
        )


def drop_autoreset_rows(log: Log) -> None:
    """Gymnasium's vector environments spend a step on a reset, so an episode begins with the last one's final state.

    The jump then comes after an episode's first row, not before it, and only its second row is like a true start.
    """
    last, copy_starts = log.last_rows(), np.r_[True, log.tails[:-1]]
    later = last[:-1][(np.diff(last) > 1) & ~log.tails[last[:-1]]] + 1
    paid = [np.nan_to_num(log.vector(role)) for role in log.roles if role == "reward" or role.startswith("cost:")]
    is_free = bool(paid) and not any(values[later].any() for values in paid)
    if len(later) < (2 if is_free else 8):
        return
    seen = log.standardised()
    jumps_late = (_apart(seen, later, later + 1) > 1.5 * _apart(seen, later - 1, later)).mean()
    from_start = np.abs(seen - seen[copy_starts].mean(axis=0)).sum(axis=1)
    is_sure = min(jumps_late, (from_start[later + 1] < from_start[later]).mean()) >= 0.75
    are_empty = is_free and len(later) >= 5 and any((values != 0).mean() > 0.9 for values in paid)
    if is_sure or (are_empty and jumps_late > 0.6):
        log.note(f"{len(later)} episodes begin with a vector environment's autoreset row, which is no step: left out")
        log.keep(np.delete(np.arange(log.size), later))
