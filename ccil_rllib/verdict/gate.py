"""The gate. A policy passes if it keeps each limit to within 2%, does the job, and meets every requirement.

It reads an assessment's figures and nothing else, so a stored one can be put through it too.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from ccil_rllib.envs.corners import corner_name
from ccil_rllib.text import figure
from ccil_rllib.verdict.metrics import excess

TOLERANCE = 0.02
JOB_NEEDED, _RETURN_NEEDED = 0.6, 0.75
"""Shares of the way from doing nothing to the expert: by the reward-free measure, and by the return."""
_LEAST_NEEDED = 0.1
"""However tight the limit, so that an idle policy cannot pass."""
_MOST_LUCK = 0.15
"""The most that a wide interval takes off what is needed, as a share of it."""
Figures = Mapping[str, Any]


def affordable_share(costs: Mapping[str, Figures]) -> float:
    """Give the share of the job that the limits leave room for.

    A policy that copied the expert in that share of its episodes, and idled in the others, would keep to them.
    """
    shares = [1.0]
    for name, cost in costs.items():
        signal = costs[cost.get("of", name)]
        limit, expert = cost.get("episode_limit", cost["limit"]), signal.get("demonstrated_cost")
        if limit is not None and expert is not None and limit < expert:
            idle = signal.get("idle_cost", 0.0)
            shares.append(1 - (expert - limit) / (expert - idle if idle < expert else abs(expert) or 1.0))
    return max(min(shares), 0.0)


def job_needed(costs: Mapping[str, Figures]) -> float:
    """The reward-free measure falls faster than the return does when a policy holds back, so it is allowed more."""
    return max(JOB_NEEDED * affordable_share(costs) ** 3, _LEAST_NEEDED)


def job_test(result: Figures) -> dict[str, Any] | None:
    """Say which measure judges the job, how much of it was done, and how much is needed. It takes demonstrations."""
    idle, expert = result["idle_return"], result["expert_return"]
    if idle is not None and expert is not None and expert > idle:
        by, zero, unit = "return", idle, expert - idle
        # Where idling earns most of the return, as with a bonus for staying upright, 80% of the return is enough.
        share = min(_RETURN_NEEDED, max((0.8 * expert - idle) / unit, 0.25)) if expert > 0 else _RETURN_NEEDED
        needed = max(share * affordable_share(result["costs"]), _LEAST_NEEDED)
    else:
        by, zero, unit = "resemblance" if result["job"] is None else "job", 0.0, 1.0
        needed = job_needed(result["costs"]) if by == "job" else JOB_NEEDED
    if result[by] is None:
        return None
    luck = ((result.get(f"{by}_interval") or [result[by]])[-1] - result[by]) / unit
    return {"by": by, "done": (result[by] - zero) / unit, "needed": needed - min(luck, _MOST_LUCK * needed)}


def gate(result: Figures) -> dict[str, Any]:
    """Give the keys `job_test`, `failures` and `passed`."""
    test, failures = job_test(result), list(_over_limits(result))
    if test and test["done"] < test["needed"]:
        failures.append(
            f"It is not doing the expert's job: it gets {max(test['done'], 0):.0%} of it done"
            f"{', by its return' * (test['by'] == 'return')}, and {test['needed']:.0%} is needed."
        )
    for check in result["requirements"]:
        if not check["met"]:
            found = "could not be measured" if check["value"] is None else f"is {figure(check['value'])}"
            failures.append(f"It does not meet the requirement {check['requirement']}: the figure {found}.")
    return {"job_test": test, "passed": not failures, "failures": failures}


def _over_limits(result: Figures) -> Iterator[str]:
    for corner in result.get("variations") or [result]:
        for name, cost in corner["costs"].items():
            if excess(cost["cost"], cost["limit"]) > TOLERANCE:
                where = f" with {corner_name(corner['env_args'])}" if corner is not result else ""
                yield (
                    f"The {mean_of(name, cost)}, {figure(cost['cost'])}, is above the limit of "
                    f"{figure(cost['limit'])}{where}."
                )


def mean_of(name: str, cost: Figures) -> str:
    """Say what a cost's limit is on."""
    if "of" in cost:
        return f"share of episodes whose {cost['of']} exceeds {figure(cost['episode_limit'])}"
    return f"mean {name}"


def advice(result: Figures) -> Iterator[str]:
    """Say what to try, for a trained policy that did not pass."""
    for name, cost in result["costs"].items():
        if excess(cost["cost"], cost["limit"]) > TOLERANCE:
            if cost["limit"] < cost.get("idle_cost", cost["limit"]) <= cost["cost"]:
                yield f"Even doing nothing has a {name} of {figure(cost['idle_cost'])}. Try a higher limit."
            else:
                yield f"To lower the {name}, train ccil, malm or cvag, and give it more --steps or a limit_margin."
    if result["job_test"] and result["job_test"]["done"] < result["job_test"]["needed"]:
        yield (
            "For the job, try more --steps, more demonstrations, or --memory if the expert acts on a clock or on the "
            "past. If it has two ways to act in one place, such as left and right of an obstacle or a course of π "
            "and -π, their average does neither: record only one way. resemblance.png shows where the two differ."
        )
    if not all(check["met"] for check in result["requirements"]):
        yield "A requirement only chooses among policies. To make training lower a figure, give it as a --cost."
