"""Which of a file's columns or arrays hold the observation, the action, each cost and so on."""

import re
from collections import Counter
from collections.abc import Sequence

from ccil_rllib.demos.columns.proposal import guess_role, lacking
from ccil_rllib.demos.columns.titles import in_natural_order, matching, plain, split_names
from ccil_rllib.demos.request import Request, listed
from ccil_rllib.envs.simulators.step_costs import split_key
from ccil_rllib.errors import UserError, unknown

Roles = dict[str, list[str]]
"""The titles that play each role. A cost's role is `cost:NAME`, and a role that nothing plays is absent."""

# The usual titles, as `plain` spells them. The first pattern that a file has is taken.
_VECTORS = {
    "obs": [r"obs_?\d*", r"obs_(?!next$)(?!.*_next$).+", r"states?_?\d*"],
    "action": [r"act(ion)?s?_?\d*", "acs", r"actions?_.+"],
}
_MASK = [r"(actions?|valid_actions?)_masks?_?\d*"]
_SCALARS = {
    "episode": ["episode(_id)?", "episode_(index|idx|number|num|no)", "(eps?|traj|trajectory)(_id|_index|_idx)?"],
    "reward": ["rewards?", "rews?|next_reward"],
    "terminated": ["terminated", "terminals?|terminations?|is_terminal|terminateds"],
    "truncated": ["truncated", "truncations?|timeouts?|truncateds"],
    "done": ["dones?", "next_done|is_done|is_last|episode_terminals"],
    "start": ["episode_starts?|is_first"],
    "step": [
        "step",
        "frame_index",
        "time_?step",
        "t",
        "(step|frame|tick|seq|sample)(_?(id|idx|index|no|num|number|count))?",
    ],
    "env": [
        "(sub_?)?env(ironment)?(_?(id|idx|index|i|num|number|rank))?",
        "(worker|copy|vector|machine|robot|vehicle|device|unit)(_(id|idx|index|no|name))?",
    ],
    "time": [
        "((wall|sim|elapsed|date|utc|unix)_?)?(time_?stamp|time)(_(s|secs?|seconds|ms|us|ns|min|h|utc))?|ts|t_m?s|stamp|elapsed|clock|seconds|(recorded|created)_at"
    ],
}
_GENERIC_COST = ["costs?", "(infos?|next)_cost"]
MARKERS = ("episode", "terminated", "truncated", "done", "start")
_UNREMARKABLE = re.compile(
    r"|unnamed.*|index|level_0|index_level_\d+|t|time|timestep|timestamp|task_index|states|next_.*|new_obs.*|infos?(_.*)?"
    r"|metadata_.*|episode_returns|ep_rets|accucost|indices|task"
)


def cost_title(name: str) -> str:
    """What we call a cost's column in the files that we write."""
    return name if name == "cost" else f"cost:{name}"


def is_known(title: str, request: Request) -> bool:
    patterns = [*_GENERIC_COST, *(p for options in (_VECTORS | _SCALARS).values() for p in options)]
    given = (name for names in request.columns.values() for name in split_names(names, [title]))
    return bool(re.fullmatch("|".join(patterns), plain(title))) or any(matching(name, [title]) for name in given)


def _usual(patterns: list[str], titles: Sequence[str]) -> list[str]:
    return next(filter(None, ([t for t in titles if re.fullmatch(p, plain(t))] for p in patterns)), [])


def _named(
    name: object, role: str, titles: Sequence[str], request: Request, free: list[str] | None = None
) -> list[str]:
    """What `--columns` gives the role. A wildcard takes only what is `free`."""
    found: list[str] = []
    for wanted in split_names(request.columns[role], titles):
        wild = "*" in wanted and wanted not in titles
        choices = [title for title in (titles if free is None else free) if title not in found] if wild else titles
        if not (matches := matching(wanted, choices)):
            raise UserError(f"{name} has no column '{wanted}' for {role}. Its columns are: {listed(titles)}.")
        if not wild and len(matches) > 1:
            raise UserError(f"{name} has two columns for '{wanted}': '{matches[0]}' and '{matches[1]}'. Rename one.")
        found += matches
    return found


def _usual_cost(cost: str, titles: Sequence[str]) -> list[str]:
    """Return the column of a cost, or else the one that holds the whole list of which it is an element."""
    key, base = (re.escape(plain(name)) for name in (cost, split_key(cost)[0]))
    patterns = [f"costs?_{key}", key, f"infos?_{key}", f"{key}_cost", f"(costs?_|infos?_)?{base}"]
    return [title for title in titles if title == f"cost:{cost}"] or _usual(
        _GENERIC_COST if cost == "cost" else patterns, titles
    )


def find_costs(name: object, titles: Sequence[str], request: Request) -> Roles:
    """Return the column of each cost that is asked for or, if none is, of each that the file has."""
    wanted, generic = request.costs, _usual(_GENERIC_COST, titles)
    own = {
        cost: _named(name, cost, titles, request) for cost in wanted or () if cost != "cost" and cost in request.columns
    }
    if "cost" in request.columns:
        given, names = _named(name, "cost", titles, request), [cost for cost in wanted or () if cost not in own]
        if wanted is None:
            names = ["cost"] if len(given) == 1 else [title.removeprefix("cost:") for title in given]
        if given and len(names) != len(given):
            raise UserError(
                f"--columns cost= names {listed(given)}, but the costs are {listed(wanted or ['none'])}. "
                "Give one --cost for each column, or name each cost's column with --columns COST=COLUMN."
            )
        found = {cost: matching(cost, given) for cost in names}
        others = ([title] for title in given if [title] not in found.values())
        found = {cost: used or next(others, []) for cost, used in found.items()}
    elif wanted is None:
        named = {title: (title.removeprefix("cost:"), [title]) for title in titles if title.startswith("cost:")}
        named |= dict.fromkeys(generic, ("cost", generic))
        found = dict(named[title] for title in titles if title in named)
    else:
        found = {cost: _usual_cost(cost, titles) for cost in wanted}
        if len(wanted) == 1 and not (own or found[wanted[0]]):
            found["cost"] = generic
    found |= own
    return {f"cost:{cost}": found[cost] for cost in [*(wanted or ()), *found] if found.get(cost)}


def numbers_of(titles: Sequence[str]) -> list[int] | None:
    """If the titles only number an observation's or an action's columns, those numbers."""
    matches = [re.fullmatch(r"(?:obs|states?|act(?:ion)?s?|acs)_?(\d*)", plain(title)) for title in titles]
    return [int(match[1] or 0) for match in matches if match] if all(matches) else None


def _usual_vector(name: object, role: str, titles: Sequence[str], free: Sequence[str], roles: Roles) -> list[str]:
    found = in_natural_order(_usual(_VECTORS[role], free))
    if not found:
        raise lacking(name, f"{role}_0", titles, roles)
    if (numbers := numbers_of(found)) is None:
        return found
    by_number = [title for _, title in sorted(zip(numbers, found, strict=True))]
    for place, number in enumerate(sorted(numbers)):
        if number < place:
            raise UserError(f"{name} has two columns for {role}_{number}: {listed(by_number[number : place + 1])}.")
        if number > place:
            raise lacking(name, f"{role}_{place}", titles, roles)
    return by_number


def find_roles(name: object, titles: Sequence[str], request: Request) -> Roles:
    """The user's names first, then the usual ones among the rest. Wildcards for the observation take what is left."""
    if not any("is_pad" in str(names) for names in request.columns.values()):
        titles = [title for title in titles if not plain(title).endswith("_is_pad")]  # LeRobot's marks of padding
    choices = [*_VECTORS, "cost", "mask", *_SCALARS, *(request.costs or ())]
    for role in request.columns:
        if role not in choices:
            raise unknown("role in --columns", role, choices)
    given = {role: _named(name, role, titles, request) for role in _SCALARS if role in request.columns}
    roles = find_costs(name, titles, request) | given
    spelled = [n for role in _VECTORS for n in split_names(request.columns.get(role, ()), titles) if "*" not in n]
    reserved = [title for wanted in spelled for title in matching(wanted, titles)]

    def free() -> list[str]:
        taken = {*reserved, *titles_in(roles)}
        return [title for title in titles if title not in taken]

    for role in _SCALARS:
        # A wildcard for the observation may mean a time too.
        if role not in given and not (role == "time" and "*" in str(request.columns.get("obs"))):
            roles[role] = _usual(_SCALARS[role], free())[: 1 if role in ("env", "step", "time") else None]
    for role, used in roles.items():
        if len(used) > 1 and not (role == "episode" and role in given):
            raise UserError(f"{name} has two columns for {role.removeprefix('cost:')}: '{used[0]}' and '{used[1]}'.")
    if "mask" in request.columns:
        roles["mask"] = _named(name, "mask", titles, request)
    elif "mask" not in str(request.columns.get("obs")).lower():  # an observation that names the mask keeps it
        roles["mask"] = in_natural_order(_usual(_MASK, free()))
    for role in ("action", "obs"):
        if role in request.columns and (found := _named(name, role, titles, request, free())):
            roles[role] = found
        else:
            roles[role] = _usual_vector(
                name,
                role,
                titles,
                free(),
                dict.fromkeys(request.columns, reserved) | {r: used for r, used in roles.items() if used},
            )
    in_file = Counter(titles)
    for title, count in Counter(roles["obs"] + roles["action"]).items():
        if count > 1 or in_file[title] > 1:
            raise UserError(f"{name}: the column '{title}' occurs twice, in the file or in --columns.")

    by_plain = {plain(title): title for title in titles}
    spellings = [(f"next_{plain(t)}", f"{plain(t)}_next", f"new_{plain(t)}") for t in roles["obs"]]
    following = [next((by_plain[one] for one in spelled if one in by_plain), "") for spelled in spellings]
    roles["next"] = following if all(following) else []
    for key in request.extras:
        roles[f"extra:{key}"] = _usual([f"(infos?_)?{re.escape(plain(key))}"], titles)[:1]
    unused = [title for title in free() if not _UNREMARKABLE.fullmatch(plain(title))]
    if unused and not ("obs" in request.columns and any(role.startswith("cost:") for role in roles)):
        request.note(name, f"these columns are not used: {listed(unused)}")
    if "episode" not in given and not roles["episode"]:
        roles["episode?"] = [title for title in unused if guess_role(title) == "episode"]
    return {role: used for role, used in roles.items() if used}


def titles_in(roles: Roles) -> list[str]:
    return list(dict.fromkeys(title for used in roles.values() for title in used))
