"""From named columns to `Demonstrations`. Every format but our own npz comes this way."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ccil_rllib.demos.columns.boundaries import find_episodes
from ccil_rllib.demos.columns.cells import rows as as_rows
from ccil_rllib.demos.columns.log import Log
from ccil_rllib.demos.columns.roles import Roles, numbers_of, titles_in
from ccil_rllib.demos.columns.vector_logs import autoreset_rows, copy_by_copy
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.leaving_out import as_flags
from ccil_rllib.demos.request import Request, listed
from ccil_rllib.errors import UserError


def _names(log: Log, role: str) -> tuple[str, ...] | None:
    titles = log.roles[role]
    if numbers_of(titles) == list(range(len(titles))):
        return None
    widths = {title: log.numbers(title).shape[1] for title in titles}
    if role not in log.request.columns and len(titles) > 1 and max(widths.values()) > 1:
        log.note(f"{role} is {listed(titles)}, joined in that order. --columns {role}=NAME,NAME chooses another")
    return tuple(title if width == 1 else f"{title}[{i}]" for title, width in widths.items() for i in range(width))


def _terminated(log: Log, rows: np.ndarray, lengths: np.ndarray, labels: np.ndarray, spare: int) -> np.ndarray | None:
    """A flag stands on an episode's last row, or on one of the `spare` rows before it."""
    starts, ends = np.cumsum(lengths) - lengths, {}
    rows_left = np.repeat(np.cumsum(lengths) - 1, lengths) - np.arange(len(rows))
    for role in [role for role in ("terminated", "truncated") if role in log.roles]:
        values = log.flag(role)[rows]
        if (early := values & (rows_left > spare)).any():
            raise log.fault(log.roles[role][0], rows[early.argmax()], "it is true, but the episode goes on")
        ends[role] = np.logical_or.reduceat(values, starts)
    if len(ends) == 2 and "episode" in log.roles:
        unflagged = np.flatnonzero(~(ends["terminated"] | ends["truncated"]))
        if cut := [e for e in unflagged if not log.request.left_out.has(log.name, labels[e])]:
            names = [f"{labels[e]} of {log.name}" if log.request.several_files else str(labels[e]) for e in cut]
            problem = f"the episode is cut off, with neither flag set. To go on without, give {as_flags(names[:100])}"
            raise log.fault(log.roles["truncated"][0], rows[rows_left == 0][cut[0]], problem)
    return ends.get("terminated")


def from_log(log: Log, in_sequence: bool = True) -> Demonstrations:
    """Rows that are `in_sequence` were written as they came, so a reset may have left one."""
    log = copy_by_copy(log)
    rows, lengths, labels = find_episodes(log)
    seen, actions = log.vector("obs"), log.vector("action")
    costs = {role.removeprefix("cost:"): log.scalar(role) for role in log.roles if role.startswith("cost:")}
    for name in [name for name, values in costs.items() if np.isnan(values).all()]:
        log.note(f"the column '{log.roles[f'cost:{name}'][0]}' is blank, so it is not used")
        del costs[name]
    resets = autoreset_rows(log, rows, lengths) if in_sequence else np.zeros(len(lengths), dtype=bool)
    if resets.any():
        log.note(f"{resets.sum()} episodes begin with a vector environment's autoreset row, which is no step: left out")
        rows, lengths = np.delete(rows, (np.cumsum(lengths) - lengths)[resets]), lengths - resets

    # An episode may have one more row, of only an observation: the last one, or the first if rows show what followed.
    last = np.cumsum(lengths) - 1
    first = last - lengths + 1
    idle = (np.isnan(actions).all(axis=1) & ~np.any([np.nan_to_num(c) for c in costs.values()], axis=0))[rows]
    extra = next((edge for edge in (last, first) if idle[edge].all() and lengths.min() > 1), None)
    terminated = _terminated(log, rows, lengths, labels, spare=int(extra is last))
    if extra is None:
        steps, observed, final = rows, rows, log.vector("next")[rows[last]] if "next" in log.roles else None
    else:
        steps, observed, final = np.delete(rows, extra), np.delete(rows, last), seen[rows[last]]
    if final is not None and (final.shape[1] != seen.shape[1] or np.isnan(final).any()):
        final = None
    ends = np.cumsum(lengths - (extra is not None)) - 1
    for values in costs.values():  # a cost that is reported only with an episode's last step
        if np.isnan(values[np.delete(steps, ends)]).all() and not np.isnan(values[steps[ends]]).any():
            np.nan_to_num(values, copy=False, posinf=np.inf, neginf=-np.inf)

    rewards = log.scalar("reward")[steps] if "reward" in log.roles else None
    if rewards is not None and (missing := np.isnan(rewards)).any():
        if not missing.all():
            log.note(f"some rewards are missing from '{log.roles['reward'][0]}', so none is used")
        rewards = None
    return Demonstrations(
        observations=seen[observed],
        actions=actions[steps],
        costs=np.column_stack(list(costs.values()))[steps] if costs else None,
        lengths=lengths - (extra is not None),
        terminated=terminated,
        rewards=rewards,
        final_observations=final,
        action_masks=log.vector("mask")[observed] if "mask" in log.roles else None,
        name=str(log.name),
        episode_names=labels,
        cost_names=tuple(costs),
        cost_titles=tuple((name, str(log.roles[f"cost:{name}"][0])) for name in costs),
        observation_names=_names(log, "obs"),
        action_names=_names(log, "action"),
        precise=seen.dtype != np.float32,  # whether they need it shows only when all the files are joined
    )


def from_arrays(name: object, arrays: Mapping[str, Any], roles: Roles, request: Request) -> Demonstrations:
    """Steps end to end. The observations may have one more, the last."""
    if any(len(arrays[title]) != len(arrays[roles["action"][0]]) + 1 for title in roles["obs"]):
        return from_log(Log(name, arrays, roles, request))
    following = {f"after {title}": arrays[title][1:] for title in roles["obs"]}
    columns = {**arrays, **following, **{title: arrays[title][:-1] for title in roles["obs"]}}
    demos = from_log(Log(name, columns, roles | {"next": list(following)}, request))
    return demos if len(demos.lengths) == 1 else replace(demos, final_observations=None)  # the others are resets


def from_episodes(
    name: object, episodes: Mapping[Any, Mapping[str, Any]], roles: Roles, request: Request
) -> Demonstrations:
    """Each episode has its own arrays. Observations may have one more step, the last, and costs one, the reset's."""
    roles = {
        role: used
        for role, used in roles.items()
        if role not in ("episode", "episode?", "done", "start", "step", "env")
    }
    flags = [*roles.get("terminated", ()), *roles.get("truncated", ())]
    costs = [used[0] for role, used in roles.items() if role.startswith("cost:")]
    parts: dict[str, list[np.ndarray]] = {}
    for label, episode in episodes.items():
        where = f"{name}, episode {label}"
        if missing := [title for title in titles_in(roles) if title not in episode]:
            raise UserError(f"{where} has no {listed(missing)}, which the first episode has.")
        arrays = {title: as_rows(np.atleast_1d(episode[title])) for title in titles_in(roles)}
        if not (count := len(arrays[roles["action"][0]])):
            raise UserError(f"{where} is empty. Remove it.")
        for title, array in list(arrays.items()):
            if len(array) == count + 1 and title in roles.get("mask", ()):
                arrays[title] = array[:-1]
            elif len(array) == count + 1 and title in roles["obs"]:
                arrays[title], arrays[f"after {title}"] = array[:-1], array[1:]
            elif len(array) == count + 1 and title in costs:
                arrays[title] = array[1:]
            elif len(array) != count:
                raise UserError(f"{where} has {count} actions, but {len(array)} values in '{title}'.")
            elif title in flags:
                arrays[title] = np.r_[np.zeros_like(array[1:]), array[-1:]]
        for title, array in (arrays | {"its name": np.full((count, 1), str(label), dtype=object)}).items():
            if (earlier := parts.setdefault(title, [])) and (width := earlier[0].shape[1]) != array.shape[1]:
                raise UserError(f"{where}: '{title}' has {array.shape[1]} values a step, not {width}.")
            earlier.append(array)
    following = [f"after {title}" for title in roles["obs"]]
    if all(len(parts.get(title, ())) == len(episodes) for title in following):
        roles["next"] = following
    columns = {title: np.concatenate(arrays) for title, arrays in parts.items()}
    return from_log(Log(name, columns, roles | {"episode": ["its name"]}, request), in_sequence=False)
