"""Guessing from a file's own column titles what `--columns` should say. A guess is only ever shown, never used."""

import re
import shlex
from collections.abc import Mapping, Sequence

from ccil_rllib.demos.columns.titles import matching, plain
from ccil_rllib.demos.request import listed
from ccil_rllib.errors import UserError

_WORDS = {
    "episode": "episode|ep|trip|run|traj|trajectory|rollout|trial|session|lap|flight|journey|mission|demo|batch|^id$",
    "reward": "reward|rew|score",
    "cost": "cost|fuel|energy|wear|damage|penalty|violation|consumption",
    "terminated": "terminated|crashed|finished|ended|end|last",
    "action": "actions?|act|throttle|steer|steering|brake|pedal|thrust|torque|command|cmd|control|ctrl|setpoint|u|a",
    "step": "^(|unnamed.*|index|time|timestamp|date)$",
}


def guess_role(title: str) -> str:
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", title))
    return next((role for role, hint in _WORDS.items() if re.search(rf"(^|_)({hint})\d*(_|$)", words)), "obs")


def _short(names: list[str], titles: Sequence[str]) -> str:
    """A numbered family becomes one name with a wildcard."""
    result = []
    for family in dict.fromkeys(re.sub(r"\d+", "*", name) for name in names):
        members = [name for name in names if re.sub(r"\d+", "*", name) == family]
        result += [family] if len(members) > 2 and set(matching(family, titles)) == set(members) else members
    return listed(result).replace(", ", ",") if len(result) > 40 else ",".join(result)


def lacking(name: object, what: str, titles: Sequence[str], found: Mapping[str, list[str]]) -> UserError:
    """The error for a file in which `what` was not found, though the roles in `found` were."""
    taken, known = {title for used in found.values() for title in used}, {role.split(":")[0] for role in found}
    guesses: dict[str, list[str]] = {role: [] for role in ("episode", "obs", "action", "cost", "reward", "terminated")}
    for title in titles:
        if title not in taken and (role := guess_role(title)) in guesses:
            guesses["obs" if guesses[role] and role != "action" else role].append(title)
    flags = [
        "--columns " + shlex.quote(f"{role}={_short(names, titles) or 'NAME,NAME'}")
        for role, names in guesses.items()
        if role not in known and (names or role in ("obs", "action"))
    ]
    return UserError(
        f"{name} has no column {what}. Its columns are: {listed(titles)}. Say which is which, with obs and action "
        f"in the environment's order. A guess from the names, to be checked: {' '.join(flags)}"
    )
