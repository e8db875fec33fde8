"""Where a log's episodes begin and end: by a column that names them, or else by flags."""

import shlex
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccil_rllib.demos.columns.cells import BadCell, to_numbers
from ccil_rllib.demos.columns.log import Log
from ccil_rllib.demos.columns.vector_logs import check_not_interleaved, standardised
from ccil_rllib.demos.request import listed
from ccil_rllib.errors import UserError

_END_FLAGS = ("terminated", "truncated", "done")


class Episodes(NamedTuple):
    rows: np.ndarray
    """The rows of the whole episodes, each episode's together and in order of time."""
    lengths: np.ndarray
    labels: np.ndarray


def find_episodes(log: Log) -> Episodes:
    return _without_unfinished(log, _by_name(log)) if "episode" in log.roles else _by_flags(log)


def _without_unfinished(log: Log, episodes: Episodes) -> Episodes:
    """A vector environment's recording stops in mid-episode in most of its copies."""
    ended, last = np.any([log.flag(role) for role in _END_FLAGS], axis=0), episodes.rows[episodes.lengths.cumsum() - 1]
    cut = log.tails[last] & ~ended[last]
    if not (log.tails[:-1].any() and cut.any() and (~cut).any() and ended[last[~cut]].all()):
        return episodes
    log.note(f"episode {listed(list(episodes.labels[cut]), 3)}: cut off where the recording stops, and left out")
    return Episodes(episodes.rows[np.repeat(~cut, episodes.lengths)], episodes.lengths[~cut], episodes.labels[~cut])


def _counter(log: Log) -> np.ndarray | None:
    """The step's number, if a column looks like it."""
    try:
        values = to_numbers(log.columns[log.roles["step"][0]], log.decimal) if "step" in log.roles else None
    except BadCell:
        return None
    return None if values is None or values.shape[1] != 1 else values[:, 0].astype(np.float64)


def _labels(log: Log, title: str) -> np.ndarray:
    column = log.columns[title]
    if column.size != log.size:
        raise UserError(f"{log.name}: '{title}' has several values a step, so it cannot name the episode.")
    codes, distinct = pd.factorize(column.ravel())
    texts = [
        label.decode(errors="replace") if isinstance(label, bytes) else str(label) for label in pd.Series(distinct)
    ]
    labels = np.array([*(text.strip().removesuffix(".0") for text in texts), ""], dtype=object)[codes]
    if (given := labels != "").all():
        return labels
    if not given[0] or len(set(labels[given])) < given.sum():
        raise log.fault(title, int(given.argmin()), "the value is missing")
    return labels[given][given.cumsum() - 1]  # each name stands once, above blanks, as with merged cells


def _by_name(log: Log) -> Episodes:
    first, *others = (_labels(log, title) for title in log.roles["episode"])
    for more in others:
        first = first + " / " + more
    log.episodes = first
    codes, labels = pd.factorize(first)
    lengths, counter = np.bincount(codes), _counter(log)
    if counter is not None:
        rows = np.lexsort((counter, codes))
        if ((np.diff(counter[rows]) == 1) | (np.diff(codes[rows]) > 0)).all():
            return Episodes(rows, lengths, labels)  # whatever order the rows came in, the steps' numbers settle it
    if (returned := np.diff(codes) < 0).any():
        row = returned.argmax() + 1
        raise UserError(
            f"{log.name}, episode {first[row]} starts again at data row {row + 1}. Keep each episode's rows together, "
            "and give each episode its own name. Several columns can name it: --columns episode=DAY,TRIP."
        )
    inside, done = np.diff(codes) == 0, log.flag("done")
    suspects = {"done": done[:-1] & ~done[1:], "start": log.flag("start")[1:]}  # `done` may stay true to the end
    for role, restarts in (suspects | ({} if counter is None else {"step": np.diff(counter) < 0})).items():
        if (restarts := restarts & inside).any():
            label, title = first[restarts.argmax()], log.roles[role][0]
            log.note(f"by '{title}', episode {label} is several episodes under one name, but it is read as one")
    return Episodes(np.arange(log.size), lengths, labels)


def _unflagged_ends(log: Log, flagged: np.ndarray) -> np.ndarray:
    """Rows after which the environment was plainly reset, though no end flag says so."""
    ends = np.r_[log.flag("start")[1:], False]
    if (counter := _counter(log)) is not None and counter[0] == counter.min():
        ends[:-1] |= (counter[1:] == counter[0]) & (counter[:-1] > counter[0])
    if "next" in log.roles and (following := log.vector("next")).shape == (seen := log.vector("obs")).shape:
        jumps = np.any([~np.isclose(a[:-1], b[1:], rtol=1e-4) for a, b in zip(following.T, seen.T, strict=True)], 0)
        if (jumps & ~flagged[:-1]).sum() <= (~flagged).sum() / 4:  # more, and the columns never were a chain
            ends[:-1] |= jumps
    return ends & ~flagged


def _check_no_name_was_missed(log: Log, ends: np.ndarray) -> None:
    for title in log.roles.get("episode?", ()):
        codes = pd.factorize(log.columns[title].ravel())[0][: log.size]
        changes = np.diff(codes) != 0
        if (changes & ~ends[:-1]).any() and changes.mean() <= 0.5 and changes.sum() == len(set(codes)) - 1:
            raise UserError(
                f"{log.name} has no column episode, but '{title}' looks like one. If it is, add --columns "
                f"{shlex.quote(f'episode={title}')}. If not, add --columns episode= with no name."
            )


def _marks_a_goal(log: Log) -> bool:
    """The terminal flag ends nothing: it stays true, or time limits fall evenly across it, and the motion goes on."""
    timeouts = np.flatnonzero(log.flag("truncated"))
    at_goal = np.flatnonzero((log.flag("terminated") & ~log.flag("truncated") & ~log.tails)[:-1])
    if "done" in log.roles or not (len(timeouts) and len(at_goal)):
        return False
    lengths = np.diff(timeouts, prepend=-1)
    is_even = len(lengths) > 2 and np.ptp(lengths) <= 1 and at_goal[0] < timeouts[-1]
    if not (is_even or log.flag("terminated")[at_goal + 1].mean() > 0.5):
        return False
    moves = np.abs(np.diff(standardised(log), axis=0)).sum(axis=1)
    ordinary = np.delete(moves, np.r_[at_goal, timeouts[timeouts < len(moves)]])
    return bool(len(ordinary) and np.median(moves[at_goal]) <= 1.5 * np.quantile(ordinary, 0.95))


def _by_flags(log: Log) -> Episodes:
    if _marks_a_goal(log):
        log.note(f"'{log.roles['terminated'][0]}' marks a goal, as in D4RL's AntMaze, so only time limits end episodes")
        log.roles = {role: used for role, used in log.roles.items() if role != "terminated"} | {
            "done": log.roles["truncated"]
        }
    flags = [role for role in _END_FLAGS if role in log.roles]
    flagged = np.any([log.flag(role) for role in _END_FLAGS], axis=0)
    check_not_interleaved(log, flagged)
    unflagged = _unflagged_ends(log, flagged) & ~log.tails
    _check_no_name_was_missed(log, flagged | unflagged | log.tails)
    last = np.flatnonzero(flagged | unflagged | log.tails)
    lengths, whole = np.diff(last, prepend=-1), flagged[last]
    if "done" not in flags and len(flags) < 2:  # then an episode can end with no flag
        whole |= unflagged[last]
        whole |= log.tails[last] & ((not flagged.any()) | (unflagged.any() & (lengths == lengths.max())))
    if "start" in log.roles and not log.flag("start")[0] and len(last) > 1:
        whole[0] = False
    titles = " or ".join(f"'{log.roles[role][0]}'" for role in flags)
    if not whole.any():
        raise UserError(f"{log.name} holds no whole episode: no end is marked in {titles}.")
    if not whole.all():  # collectors stop at a step count, so this is usual
        cut = [f"episode {index} is cut off after {lengths[index]} steps" for index in np.flatnonzero(~whole)]
        log.note(f"{listed(cut, 3)}, and left out")
    if len(last) == 1 and not flagged.any() and "start" not in log.roles and not log.request.several_files:
        log.note("nothing marks where episodes end, so it is read as one. If it is several, add --columns episode=NAME")
    if (stuck := int((flagged[1:] & flagged[:-1]).sum())) and lengths.max() > 2:
        log.note(
            f"{stuck} episodes have one step, as {titles} stays true. If a flag does not mean a reset, "
            "leave it out by giving its role no name, as in --columns terminated="
        )
    log.episodes = np.repeat(np.arange(len(last)), lengths)
    return Episodes(np.flatnonzero(whole[log.episodes]), lengths[whole], np.flatnonzero(whole))
