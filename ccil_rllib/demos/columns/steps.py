"""From named columns to `Demonstrations`. Every format but our own npz comes this way."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ccil_rllib.demos.columns.boundaries import find_episodes
from ccil_rllib.demos.columns.cells import rows as as_rows
from ccil_rllib.demos.columns.log import Log
from ccil_rllib.demos.columns.roles import Roles, numbers_of, titles_in
from ccil_rllib.demos.columns.vector_logs import drop_autoreset_rows
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.request import Request, listed
from ccil_rllib.errors import UserError

_OF_A_SEQUENCE = "episode", "episode?", "done", "start", "step", "time", "env"


def _names(log: Log, role: str) -> tuple[str, ...] | None:
    titles = log.roles[role]
    if numbers_of(titles) == list(range(len(titles))):
        return None
    widths = {title: log.numbers(title).shape[1] for title in titles}
    if role not in log.request.columns and len(titles) > 1 and max(widths.values()) > 1:
        log.note(f"{role} is {listed(titles)}, joined in that order. --columns {role}=NAME,NAME chooses another")
    return tuple(title if width == 1 else f"{title}[{i}]" for title, width in widths.items() for i in range(width))


def _terminated(log: Log, spare: int) -> np.ndarray | None:
    """A flag stands on an episode's last row, or on one of the `spare` rows before it."""
    last, ends = log.last_rows(), {}
    rows_left = last[log.groups()] - np.arange(log.size)
    for role in log.roles.keys() & {"terminated", "truncated"}:
        early = log.flag(role) & (rows_left > spare)
        if early.any():
            raise log.fault(log.roles[role][0], int(early.argmax()), "it is true, but the episode goes on")
        ends[role] = log.flag(role)[last] | log.flag(role)[last - spare]
    if len(ends) == 2 and "episode" in log.roles and not log.request.episode_steps:
        is_cut = ~(ends["terminated"] | ends["truncated"])[log.groups()]
        log.refuse(
            is_cut & (rows_left == 0),
            "the episode is cut off, with neither terminated nor truncated set. For one long log, give --episode-steps",
        )
    return ends.get("terminated")


def from_log(log: Log, in_sequence: bool = True) -> Demonstrations:
    """Rows that are `in_sequence` were written as they came, so a reset may have left one."""
    find_episodes(log)
    if in_sequence:
        drop_autoreset_rows(log)
    seen, actions, costs = log.vector("obs"), log.vector("action"), log.scalars("cost:")
    for name in [name for name, values in costs.items() if np.isnan(values).all()]:
        log.note(f"the column '{log.roles[f'cost:{name}'][0]}' is blank, so it is not used")
        del costs[name]

    # An episode may have one more row, of only an observation: the last one, or the first if rows show what followed.
    last, steps = log.last_rows(), np.arange(log.size)
    lengths = np.diff(last, prepend=-1)
    idle = np.isnan(actions).all(axis=1) & ~np.any([np.nan_to_num(values) for values in costs.values()], axis=0)
    extra = next((edge for edge in (last, last - lengths + 1) if idle[edge].all() and lengths.min() > 1), None)
    observed, final = steps, log.vector("next")[last] if "next" in log.roles else None
    if extra is not None:
        steps, observed, final, lengths = np.delete(steps, extra), np.delete(steps, last), seen[last], lengths - 1
    if final is not None and (final.shape[1] != seen.shape[1] or np.isnan(final).any()):
        final = None
    for values in costs.values():  # a cost may be reported only with an episode's last step
        if np.array_equal(np.flatnonzero(~np.isnan(values[steps])), lengths.cumsum() - 1):
            values[np.isnan(values)] = 0

    rewards = log.scalar("reward")[steps] if "reward" in log.roles else np.full(1, np.nan)
    if 0 < np.isnan(rewards).mean() < 1:
        log.note(f"some rewards are missing from '{log.roles['reward'][0]}', so none is used")
    return Demonstrations(
        observations=seen[observed],
        actions=actions[steps],
        costs=np.column_stack(list(costs.values()))[steps] if costs else None,
        lengths=lengths,
        terminated=_terminated(log, spare=int(extra is last)),
        rewards=None if np.isnan(rewards).any() else rewards,
        final_observations=final,
        action_masks=log.vector("mask")[observed] if "mask" in log.roles else None,
        name=str(log.name),
        episode_names=log.episodes[last],
        cost_names=tuple(costs),
        cost_titles=tuple((name, str(log.roles[f"cost:{name}"][0])) for name in costs),
        observation_names=_names(log, "obs"),
        action_names=_names(log, "action"),
        precise=seen.dtype != np.float32,  # whether they need it shows only when all the files are joined
        extras=tuple((key, values[steps]) for key, values in log.scalars("extra:").items()),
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
    roles = {role: used for role, used in roles.items() if role not in _OF_A_SEQUENCE}
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    for label, episode in episodes.items():
        where = f"{name}, episode {label}"
        if missing := [title for title in titles_in(roles) if title not in episode]:
            raise UserError(f"{where} has no {listed(missing)}, which the first episode has.")
        count = len(np.atleast_1d(episode[roles["action"][0]]))
        if not count:
            raise UserError(f"{where} is empty. Remove it.")
        parts["its name"].append(np.full(count, str(label), dtype=object))
        for title, role in {title: role for role, used in roles.items() for title in used}.items():
            array = as_rows(np.atleast_1d(episode[title]))
            if len(array) == count + 1 and role == "obs":
                parts[f"after {title}"].append(array[1:])
            if len(array) == count + 1 and (role in ("obs", "mask") or ":" in role):
                array = array[1:] if ":" in role else array[:-1]
            if role in ("terminated", "truncated"):
                array = np.r_[np.zeros_like(array[1:]), array[-1:]]
            parts[title].append(array)
            if array.shape != (count, parts[title][0].shape[1]):
                expected = f"{count} actions, and {parts[title][0].shape[1]} values a step in the first episode"
                raise UserError(f"{where} has {expected}, but the shape {array.shape} in '{title}'.")
    following = [f"after {title}" for title in roles["obs"]]
    if all(len(parts.get(title, ())) == len(episodes) for title in following):
        roles["next"] = following
    columns = {title: np.concatenate(arrays) for title, arrays in parts.items()}
    return from_log(Log(name, columns, roles | {"episode": ["its name"]}, request), in_sequence=False)
