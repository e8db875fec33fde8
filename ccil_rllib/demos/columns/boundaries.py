"""Where a log's episodes begin and end: by a column that names them, or else by flags."""

import shlex

import numpy as np
import pandas as pd

from ccil_rllib.demos.columns.clock import lost_rows, put_in_order, read_clock, restarts
from ccil_rllib.demos.columns.log import Log
from ccil_rllib.demos.columns.vector_logs import check_not_interleaved, group_by_copy
from ccil_rllib.demos.request import listed
from ccil_rllib.errors import UserError

_END_FLAGS = ("terminated", "truncated", "done")


def find_episodes(log: Log) -> None:
    """Leave the log with whole episodes only, each one's rows together and in order, and named in `log.episodes`."""
    group_by_copy(log)
    for title in log.roles.get("episode", ()):
        labels = _labels(log, title)
        log.episodes = labels if log.episodes is None else log.episodes + " / " + labels
    read_clock(log)
    put_in_order(log)
    whole = _by_flags(log) if log.episodes is None else _by_name(log)
    last = log.last_rows()
    lengths = np.diff(last, prepend=-1)
    if not whole.all():  # collectors stop at a step count, so this is usual
        cut = [f"episode {log.episodes[last[e]]} is cut off after {lengths[e]} steps" for e in np.flatnonzero(~whole)]
        log.note(f"{listed(cut, 3)}, and left out")
        log.keep(np.flatnonzero(whole.repeat(lengths)))
    gaps = lost_rows(log, ~np.isin(np.arange(log.size), log.last_rows()))
    role, title = log.clock or ("", "")
    log.refuse(
        gaps,
        f"rows are missing next to this one, for '{title}' skips. The limit would lack their cost. If none is missing, "
        f"add --columns {role}= with no name. If it is one long log, give --episode-steps",
    )


def _flagged(log: Log) -> np.ndarray:
    return np.any([log.flag(role) for role in _END_FLAGS], axis=0)


def _labels(log: Log, title: str) -> np.ndarray:
    column = log.columns[title]
    if column.size != log.size:
        raise UserError(f"{log.name}: '{title}' has several values a step, so it cannot name the episode.")
    codes, distinct = pd.factorize(column.ravel())
    texts = [one.decode(errors="replace") if isinstance(one, bytes) else str(one) for one in pd.Series(distinct)]
    labels = np.array([*(text.strip().removesuffix(".0") for text in texts), ""], dtype=object)[codes]
    given = labels != ""
    if not given.all() and (not given[0] or len(set(labels[given])) < given.sum()):
        raise log.fault(title, int(given.argmin()), "the value is missing")
    return labels[given][given.cumsum() - 1]  # a name may stand once, above blanks, as with merged cells


def _by_name(log: Log) -> np.ndarray:
    """Check the named episodes, and return which are whole."""
    changes, done = np.diff(log.groups()), log.flag("done")
    if (changes < 0).any():
        row = (changes < 0).argmax() + 1
        raise UserError(
            f"{log.name}, episode {log.episodes[row]} starts again at data row {row + 1}. Keep each episode's rows "
            "together, and give each episode its own name. Several columns can name it: --columns episode=DAY,TRIP. "
            "If several machines are interleaved, name their column: --columns env=NAME."
        )
    # `done` may stay true to the end.
    signs = {"done": done[:-1] & ~done[1:], "start": log.flag("start")[1:], "step": restarts(log)[:-1]}
    for role in signs.keys() & log.roles:
        problem = (
            f"by '{log.roles[role][0]}', this is several episodes under one name, which would raise the limit. "
            f"Add --columns episode= with no name to split them there, or --columns {role}= to read them as one"
        )
        log.refuse(np.r_[signs[role] & (changes == 0), False], problem)
    # A vector environment's recording stops in mid-episode in most of its copies.
    last = log.last_rows()
    ended = _flagged(log)[last]
    return ended | ~(log.copies.any() and ended.any() and log.tails[last][~ended].all())


def _unflagged_ends(log: Log, flagged: np.ndarray) -> np.ndarray:
    """Mark the rows after which the environment was plainly reset, though no end flag says so."""
    ends = np.r_[log.flag("start")[1:], False] | restarts(log)
    if "next" in log.roles and log.vector("next").shape == log.vector("obs").shape:
        jumps = ~np.isclose(log.vector("next")[:-1], log.vector("obs")[1:], rtol=1e-4).all(axis=1)
        if (jumps & ~flagged[:-1]).sum() <= (~flagged).sum() / 4:  # more, and the columns never were a chain
            ends[:-1] |= jumps
    return ends & ~flagged & ~log.tails


def _check_no_name_was_missed(log: Log, ends: np.ndarray) -> None:
    for title in log.roles.get("episode?", ()):
        changes = np.diff(log.codes(title)) != 0
        if (changes & ~ends[:-1]).any() and changes.mean() <= 0.5 and changes.sum() == log.codes(title).max():
            raise UserError(
                f"{log.name} has no column episode, but '{title}' looks like one. If it is, add --columns "
                f"{shlex.quote(f'episode={title}')}. If not, add --columns episode= with no name."
            )


def _marks_a_goal(log: Log) -> bool:
    """The terminal flag ends nothing: it stays true, or time limits fall evenly across it, and the motion goes on."""
    terminated, truncated = log.flag("terminated"), log.flag("truncated")
    timeouts, at_goal = np.flatnonzero(truncated), np.flatnonzero(terminated & ~truncated & ~log.tails)
    if "done" in log.roles or not (len(timeouts) and len(at_goal)):
        return False
    is_even = len(timeouts) > 2 and np.ptp(np.diff(timeouts, prepend=-1)) <= 1 and at_goal[0] < timeouts[-1]
    if not (is_even or terminated[at_goal + 1].mean() > 0.5):
        return False
    ordinary = log.moves(1, ~(terminated | truncated | log.tails))
    return bool(len(ordinary) and np.median(log.moves(1, at_goal)) <= 1.5 * np.quantile(ordinary, 0.95))


def _by_flags(log: Log) -> np.ndarray:
    """Number the episodes from 0, and return which are whole."""
    if _marks_a_goal(log):
        log.note(
            f"'{log.roles.pop('terminated')[0]}' marks a goal, as in D4RL's AntMaze, so only time limits end episodes"
        )
        log.roles["done"] = log.roles["truncated"]
    flags, flagged = [role for role in _END_FLAGS if role in log.roles], _flagged(log)
    check_not_interleaved(log, flagged)
    unflagged = _unflagged_ends(log, flagged)
    ends = flagged | unflagged | log.tails
    _check_no_name_was_missed(log, ends)
    if log.request.episode_steps:  # a long log is cut stretch by stretch
        unflagged |= lost_rows(log, ~ends)
    last = np.flatnonzero(ends | unflagged)
    lengths, whole = np.diff(last, prepend=-1), flagged[last]
    log.episodes = np.arange(len(last)).repeat(lengths)
    if "done" not in flags and len(flags) < 2:  # then an episode can end with no flag
        whole |= unflagged[last] | (not flagged.any()) | (unflagged.any() & (lengths == lengths.max()))
    if "start" in log.roles and not log.flag("start")[0] and len(last) > 1:
        whole[0] = False
    titles, is_one = " or ".join(f"'{log.roles[role][0]}'" for role in flags), len(last) == 1 and not flagged.any()
    if is_one and log.size > (log.request.episode_steps or 2 * (log.request.time_limit or log.size)):
        return np.ones(1, dtype=bool)
    if not whole.any():
        raise UserError(
            f"{log.name} holds no whole episode: no end is marked in {titles}. For one long log, give --episode-steps."
        )
    if is_one and "start" not in log.roles and not log.request.several_files:
        log.note("no episode is marked, so it is read as one. If not, give --columns episode=NAME or --episode-steps")
    if lengths.max() > 2 and (flagged[1:] & flagged[:-1]).any():
        log.note(
            f"some episodes have one step, as {titles} stays true. If a flag does not mean a reset, "
            "leave it out by giving its role no name, as in --columns terminated="
        )
    return whole
