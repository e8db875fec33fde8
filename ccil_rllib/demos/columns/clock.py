"""What a column of times or frame numbers shows: rows that are out of order, repeated, lost, or of several machines."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from ccil_rllib.demos.columns.cells import BadCell, to_numbers
from ccil_rllib.demos.columns.log import Log
from ccil_rllib.errors import UserError


def read_clock(log: Log) -> None:
    """Set `log.ticks` from the first column that counts or times the rows, in units of its usual step."""
    for role in ("step", "time"):
        for title in log.roles.get(role, ()):
            ticks = _as_numbers(log.columns[title], log.decimal)
            strides = np.abs(np.diff(ticks[np.argsort(log.groups(), kind="stable")]))
            if np.isfinite(ticks).all() and strides.any():
                log.ticks, log.clock = (ticks - ticks.min()) / np.median(strides[strides > 0]), (role, title)
                return


def _as_numbers(column: np.ndarray, decimal: str) -> np.ndarray:
    """Of the two ways to read a date such as 01/02/2024, the one that makes the log the shorter is taken."""
    cells = column.reshape(len(column), -1)[:, 0]
    if cells.dtype.kind in "mM":
        return (cells - cells[0]) / np.timedelta64(1, "s")
    with suppress(BadCell):
        return to_numbers(cells, decimal)[:, 0].astype(float)
    with warnings.catch_warnings(action="ignore"):  # about the format that pandas infers
        dates = [pd.to_datetime(cells, errors="coerce", utc=True, dayfirst=first) for first in (False, True)]
    seconds = [(times - times[0]).total_seconds().to_numpy() for times in dates]
    return min(seconds, key=lambda times: np.nan_to_num(np.abs(np.diff(times)).sum(), nan=np.inf))


def restarts(log: Log) -> np.ndarray:
    """Mark each row after which the clock goes back to where it began."""
    is_first = log.ticks < 0.5
    return np.r_[is_first[1:] & ~is_first[:-1] & is_first[0], False]


def put_in_order(log: Log) -> None:
    """Put each episode's rows together and in order of time, each once, as far as the clock leaves no doubt."""
    if not log.clock:
        return
    title, strides = log.clock[1], np.diff(log.ticks)[np.diff(log.groups()) == 0]
    if (strides < 0).sum() > (strides > 0).sum():
        log.keep(np.lexsort((-np.arange(log.size), log.groups())))
    groups = log.groups() if log.episodes is not None else log.groups() + np.r_[0, restarts(log)[:-1].cumsum()]
    order = np.lexsort((log.ticks, groups))
    strides = np.where(np.diff(groups[order]), 1, np.diff(log.ticks[order]))
    is_repeat = strides < 0.3
    for role in ("obs", "action"):
        values = np.nan_to_num(log.vector(role))
        is_repeat[is_repeat] = (values[order[1:][is_repeat]] == values[order[:-1][is_repeat]]).all(axis=1)
    if not strides[~is_repeat].all():
        return  # rows that differ share a time
    if is_repeat.any():
        log.note(f"by '{title}', {is_repeat.sum()} rows are written twice, and are read once")
    rows = order[np.r_[True, ~is_repeat]]
    # Sorting is wrong if it opens a gap, as with a clock that starts again at midnight.
    log.keep(rows if strides.max(initial=0) < 5 else np.sort(rows))


def lost_rows(log: Log, within: np.ndarray) -> np.ndarray:
    """Mark each row next to which others are missing. `within` marks the rows that the next one should follow on from.

    Frame numbers are believed. Times may be coarse, or show only that the recorder paused, so they count only if the
    motion jumps too, or if the episodes are more alike in time than in rows.
    """
    strides = np.r_[np.diff(log.ticks), 1]
    ties, gaps = within & (strides == 0), within & (strides > 1.5)
    # Where most episodes count from the start, one that does not has lost its beginning.
    is_first = ~np.roll(within, 1)
    heads = is_first & (log.ticks > 0.5) & (np.roll(strides, 1) < 0) & (np.median(log.ticks[is_first]) == 0)
    if not (log.clock and strides[within].any() and (ties | gaps | heads).any()):
        return np.zeros(log.size, dtype=bool)
    (role, title), moves = log.clock, log.moves()
    is_counter = role == "step" and not (log.ticks % 1).any()
    if ties.any() and (is_counter or np.median(moves[within]) > 0.9 * np.median(log.moves(2, within)) > 0):
        raise UserError(
            f"{log.place(int(ties.argmax()))}: the next row has the same '{title}', but other values. If several "
            "machines are interleaved, name the column that tells them apart with --columns env=NAME. "
            f"If '{title}' does not time the rows, add --columns {role}= with no name."
        )
    is_regular = not ties.any() and np.median(np.abs(strides[within] - 1)) < 0.25
    jumps = is_regular and gaps.any() and np.median(moves[gaps]) > 1.25 * np.median(moves[within & ~gaps])
    times, rows = (np.bincount(log.groups(), within * weights) for weights in (strides, 1))
    return gaps | heads if is_counter else gaps & (jumps or times.std() < rows.std() / 2)
