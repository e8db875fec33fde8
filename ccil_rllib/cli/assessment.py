"""An assessment, as `ccil train` and `ccil evaluate` print it."""

from typing import Annotated, Any

import typer
from rich.console import Console

from ccil_rllib.cli.progress import number
from ccil_rllib.text import figure

NOT_CERTIFIED = 3
_YES = {True: "yes", False: "no"}
Trust = Annotated[bool, typer.Option("--trust", help="Run code that comes with the folder.")]


def print_assessment(console: Console, result: dict[str, Any]) -> None:
    from ccil_rllib.verdict.gate import advice

    costs = result["costs"]
    rows = [("return", _estimate(result, "return"))]
    for name, cost in costs.items():
        first, *more = _cost_lines(cost, result["confidence"], alone=len(costs) == 1)
        rows += [(name, first), *(("", line) for line in more)]
    if result["r_pen"] is not None:
        rows.append(("r_pen", f"{result['r_pen']:.3f}"))
    elif result["score"] is not None:
        rows.append(("score", f"{result['score']:.3f} (a random policy's return is {number(result['random_return'])})"))
    rows += [(name.removeprefix("metric_"), _estimate(result, name)) for name in _metric_names(result)]
    test = result["job_test"]
    if test:
        measured = {"return": ", by the return", "resemblance": ", by resemblance"}.get(test["by"], "")
        rows.append(("job done", f"{test['done']:.0%}{measured} ({test['needed']:.0%} is needed)"))
    if result["resemblance"] is not None:
        rows.append(("resemblance", f"{result['resemblance']:.2f}"))
    if result.get("early_endings") is not None:
        low, high = result["early_endings_interval"]
        rows.append(("early endings", f"{result['early_endings']:,} (95%: {low:.1%} to {high:.1%} of episodes)"))
    if result["verdict"]:
        rows.append(("verdict", "void" if result["void"] else result["verdict"]))
    rows += [("required", f"{each['requirement']}: {_YES[each['met']]}") for each in result["requirements"]]
    rows += [(key, _YES[result[key]]) for key in ("passed", "certified") if key in result]
    console.print(f"Over {result['episodes']:,} fresh episodes of the {result['form']} policy:")
    for label, text in rows:
        console.print(f"  {label:{max(len(label) for label, _ in rows)}}  {text}")
    if corners := result.get("variations"):
        console.print("In each corner. Above, a cost is that of the corner which decides its verdict.")
        _print_corners(console, corners)
    for line in (*result["notes"], *result["failures"], *(advice(result) if "env_steps" in result else ())):
        console.print(line)


def _metric_names(figures: dict[str, Any]) -> list[str]:
    return [name for name in figures if name.startswith("metric_") and f"{name}_interval" in figures]


def _print_corners(console: Console, corners: list[dict[str, Any]]) -> None:
    from ccil_rllib.envs.corners import corner_name

    names = _metric_names(corners[0])
    rows = [["", "return", *corners[0]["costs"], *(name.removeprefix("metric_") for name in names), "verdict"]]
    for corner in corners:
        figures = [corner["return"], *(cost["cost"] for cost in corner["costs"].values()), *map(corner.get, names)]
        rows.append([corner_name(corner["env_args"]), *map(number, figures), corner["verdict"] or ""])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        console.print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


def _estimate(figures: dict[str, Any], name: str) -> str:
    bounds, expert = figures[f"{name}_interval"], figures.get(f"expert_{name}")
    text = "not finite" if figures[name] is None else number(figures[name])
    text += f" (95%: {number(bounds[0])} to {number(bounds[1])})" if bounds else ""
    return text if expert is None else f"{text}, expert {number(expert)}"


def _cost_lines(cost: dict[str, Any], confidence: float, alone: bool) -> list[str]:
    if cost["limit"] is None:
        return [_estimate(cost, "cost")]
    verdict = "" if alone or cost["void"] else f": {cost['verdict']}"
    side, key = ("least", "cost_lower_bound") if cost["above_limit"] else ("most", "cost_upper_bound")
    proven, sure = cost[key], f"at {100 * confidence:g}% confidence"
    if "of" in cost:
        over = f"{cost['cost']:.1%} of episodes have a {cost['of']} above {number(cost['episode_limit'])}"
        lines = [f"{over}, limit {100 * cost['limit']:g}%{verdict}"]
        return lines if cost["void"] else [*lines, f"{sure} the share is at {side} {proven:.2%}"]
    lines = [
        f"{number(cost['cost'])}, limit {number(cost['limit'])}{verdict}",
        f"{cost['share_over_limit']:.0%} of episodes cost more than the limit",
    ]
    bound = f"{cost['bound_origin']} bound on an episode: {number(cost['max_episode_cost'])}"
    return lines if cost["void"] else [*lines, f"{sure} the mean is at {side} {figure(proven)} ({bound})"]
