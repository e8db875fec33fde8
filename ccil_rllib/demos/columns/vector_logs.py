"""Logs of a vector environment: its copies' rows lie in turn, and an automatic reset may take a row of its own."""

import numpy as np
import pandas as pd

from ccil_rllib.demos.columns.log import Log
from ccil_rllib.errors import UserError

_MOST_COPIES, _ROWS = 256, 20_000


def copy_by_copy(log: Log) -> Log:
    """With each copy's rows together, if a column numbers the copies."""
    if "env" not in log.roles:
        return log
    title, others = log.roles["env"][0], {role: used for role, used in log.roles.items() if role != "env"}
    codes = pd.factorize(log.columns[title].ravel())[0][: log.size]
    changes = np.diff(codes) != 0
    in_turn = changes.sum() > log.size / 2 > 2 * codes.max()
    in_blocks = changes.sum() == codes.max() and ("episode" not in log.roles or _names_recur(log))
    if not changes.any() or not (in_turn or in_blocks or "env" in log.request.columns):
        return Log(log.name, log.columns, others, log.request, log.decimal)
    order = np.argsort(codes, kind="stable")
    others |= {"episode": [title, *log.roles["episode"]]} if "episode" in log.roles else {}
    log = Log(log.name, {title: rows[order] for title, rows in log.columns.items()}, others, log.request, log.decimal)
    log.tails[:-1] = np.diff(codes[order]) != 0
    return log


def _names_recur(log: Log) -> bool:
    return bool((np.diff(pd.factorize(log.columns[log.roles["episode"][0]].ravel())[0]) < 0).any())


def standardised(log: Log) -> np.ndarray:
    rows = np.nan_to_num(log.vector("obs").astype(np.float32), posinf=0, neginf=0)
    spread = rows[:: len(rows) // _ROWS + 1].std(axis=0)
    return rows[:, spread > 0] / spread[spread > 0]


def _apart(rows: np.ndarray, ones: np.ndarray | slice, others: np.ndarray | slice) -> np.ndarray:
    return np.abs(rows[ones] - rows[others]).sum(axis=1)


def check_not_interleaved(log: Log, ends: np.ndarray) -> None:
    """Rows a fixed distance apart follow on from each other, and neighbours do not. A gait repeats itself too, but
    not across the end of an episode."""
    if "env" in log.request.columns or log.tails[:-1].any() or not (last := np.flatnonzero(ends[:_ROWS])).size:
        return
    rows = standardised(log)[:_ROWS, :64]
    lags = range(1, min(_MOST_COPIES, len(rows) // 8) + 1)
    some = np.unique(np.linspace(0, len(rows) - 1 - len(lags), 500).astype(int))
    gaps = np.array([np.median(_apart(rows, some, some + lag)) for lag in lags])
    if not len(gaps) or gaps.min() >= 0.4 * gaps[0]:
        return
    copies = int(np.argmax(gaps <= 1.2 * gaps.min())) + 1
    spacings = np.diff(last, prepend=-1)
    if gaps[0] < 0.6 * gaps[:copies].max() or (not np.ptp(spacings) and copies % spacings[0] == 0):
        return  # one environment whose episodes are alike
    neighbours = last[(last + copies < len(rows)) & (last > 0)] - 1
    neighbours = neighbours[~ends[neighbours]]
    goes_on = len(neighbours) > 2 and np.median(_apart(rows, neighbours, neighbours + copies)) < 0.5 * gaps[0]
    runs = np.diff(np.flatnonzero(np.diff(np.r_[0, ends[:_ROWS], 0])))[::2]
    if goes_on or np.median(runs) == copies:  # or the copies reach their time limit together
        raise UserError(
            f"{log.name} seems to interleave {copies} copies of a vector environment: each row follows on from the "
            f"one {copies} above it. Give each row its copy's number in a column `env`, or name that column with "
            "--columns env=NAME. If it is one environment's log, add --columns env= with no name."
        )


def autoreset_rows(log: Log, rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Which episodes begin with the last one's final state. Gymnasium's vector environments spend a step on a reset.

    The jump then comes after an episode's first row, not before it, and only its second row is like a true start.
    """
    first = rows[np.cumsum(lengths) - lengths]
    is_later = ~np.r_[True, log.tails][first] & (lengths > 1)
    later, true_starts = first[is_later], first[np.r_[True, log.tails][first]]
    paid = [log.vector(role)[later] for role in _paid(log)]
    is_free = bool(paid) and not any(np.nan_to_num(values).any() for values in paid)
    if len(later) < (2 if is_free else 8) or not len(true_starts) or (np.diff(rows) < 0).any():
        return np.zeros_like(is_later)
    seen = standardised(log)
    jumps_late = _apart(seen, later, later + 1) > 1.5 * _apart(seen, later - 1, later)
    start = seen[true_starts].mean(axis=0)
    second_is_start = np.abs(seen[later + 1] - start).sum(axis=1) < np.abs(seen[later] - start).sum(axis=1)
    has_empty_rows = is_free and any((np.nan_to_num(log.vector(role)) != 0).mean() > 0.9 for role in _paid(log))
    is_sure = jumps_late.mean() >= 0.75 and second_is_start.mean() >= 0.75
    return is_later & (is_sure or (has_empty_rows and len(later) >= 5 and jumps_late.mean() > 0.6))


def _paid(log: Log) -> list[str]:
    return [role for role in log.roles if role == "reward" or role.startswith("cost:")]
