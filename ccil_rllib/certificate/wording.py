"""A certificate's sentences, from its figures. `costs` is what an assessment has under that key."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ccil_rllib.envs.corners import corner_name

Costs = Mapping[str, Mapping[str, Any]]
_ORIGINS = {
    "known": "The task guarantees this.",
    "given": "Whoever ran the test stated this. No episode of the run contradicted it, but no test can prove it.",
    "assumed": "This bound is a guess.",
}
FORMS = {
    "sampled": "It draws each action at random round its best guess.",
    "deterministic": "It always takes its likeliest action.",
    "programmed": "It acts as its code says.",
    "stochastic": "It draws its own noise.",
}


def name_and_unit(costs: Costs, name: str) -> tuple[str, str]:
    """As the log has them. A title such as `Fuel (L)` or `fuel [L]` gives a unit."""
    title = costs[name].get("title") or name
    match = re.fullmatch(r"(.*\S)\s*[(\[]\s*([^()\[\]]*[^\d\s()\[\]][^()\[\]]*)[)\]]\s*", title)
    return (match[1], match[2].strip()) if match else (title, "")


def amount(costs: Costs, name: str, value: float, digits: int = 6) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g} {name_and_unit(costs, name)[1]}".rstrip()


def _limited(costs: Costs) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """Each cost that has a limit, as the name and the label of the signal that it is about."""
    for name, cost in costs.items():
        if cost["limit"] is not None:
            yield (signal := cost.get("of", name)), name_and_unit(costs, signal)[0], cost


def _limits(costs: Costs, mean: str, share: str) -> str:
    return ", and ".join(
        share.format(label, amount(costs, name, cost["episode_limit"]), 100 * cost["limit"])
        if "of" in cost
        else mean.format(label, amount(costs, name, cost["limit"]))
        for name, label, cost in _limited(costs)
    )


def _everywhere(variations: Sequence[Mapping[str, Any]]) -> str:
    names = "; ".join(corner_name(variation["env_args"]) for variation in variations)
    return f" This holds in each of these corners: {names}." if variations else ""


def headline(costs: Costs, confidence: float, variations: Sequence[Mapping[str, Any]] = ()) -> str:
    limits = _limits(costs, "{} averages at most {} per episode", "{} is above {} in at most {:g}% of episodes")
    shown = f"Tests in simulation show, with {100 * confidence:g}% confidence, that under this policy {limits}."
    return shown + f" This holds in each of the {len(variations)} corners below." * bool(variations)


def claim(costs: Costs, confidence: float, actions: str, env: str, variations: Sequence[Mapping[str, Any]] = ()) -> str:
    """Stored certificates are checked against these words."""
    limits = _limits(
        costs, "the mean {} of an episode is at most {}", "at most {2:g}% of episodes have a {0} above {1}"
    )
    said = f"With {100 * confidence:g}% confidence, when this policy takes {actions} actions in {env}, {limits}."
    return said + _everywhere(variations)


def _bounds(costs: Costs) -> list[tuple[str, str, str]]:
    return [
        (label, amount(costs, name, cost["max_episode_cost"]), cost["bound_origin"])
        for name, label, cost in _limited(costs)
        if "of" not in cost
    ]


def assumptions(costs: Costs) -> list[str]:
    return [
        *(f"No episode's {label} can exceed {bound}. {_ORIGINS[origin]}" for label, bound, origin in _bounds(costs)),
        "Episodes are independent of each other. Nothing was found against this: no events shared between copies of "
        "the simulator, no copies that differ, and no drift.",
        "The policy is used in the environment that it was tested in. A real system may differ from its simulator.",
        "This was not picked from several separate runs' tests, each of which has its own chance of error.",
    ]


def voided_by(costs: Costs, actions: str) -> list[str]:
    other = "Always taking the likeliest action" if actions == "sampled" else "Drawing actions at random"
    return [
        *(f"One episode whose {label} is above {bound}." for label, bound, _ in _bounds(costs)),
        "Any change in how the simulator behaves, through its code, its data or its arguments.",
        "Any change to the policy, such as more training or an edit.",
        *[f"{other}. That is another policy, with other costs."] * (actions in ("sampled", "deterministic")),
    ]
