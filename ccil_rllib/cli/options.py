"""Options and output that several commands share."""

from typing import Annotated, Any, TextIO

import typer
import yaml
from rich.console import Console

from ccil_rllib.cli.progress import number
from ccil_rllib.errors import UserError

Env = Annotated[str, typer.Option(help="A task, a Gymnasium id, MODULE:ID or FILE.py:FUNCTION.")]
Cost = Annotated[str | None, typer.Option(help="Where a step's cost comes from: an info key, or FILE.py:FUNCTION.")]
Steps = Annotated[str | None, typer.Option(metavar="N", help="Environment steps, such as 300000 or 3e5.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1)]
Workers = Annotated[int, typer.Option(min=0, help="Ray actors that sample; 0 samples in this process.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. May be repeated.")]
AllowPickle = Annotated[
    bool, typer.Option("--allow-pickle", help="Load object arrays. This can run code: trust the file.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def make_console(file: TextIO | None = None) -> Console:
    return Console(file=file, markup=False, highlight=False, emoji=False, soft_wrap=True)


def parse_overrides(pairs: list[str] | None, **given: Any) -> dict[str, Any]:
    overrides = {}
    for pair in pairs or []:
        key, equals, text = pair.partition("=")
        if not equals:
            raise UserError(f"--set takes KEY=VALUE, such as --set max_kl=0.02, not '{pair}'.")
        try:
            overrides[key.strip()] = yaml.safe_load(text)
        except yaml.YAMLError:
            raise UserError(f"Cannot read the value in --set {pair}. Write a list as [64,64].") from None
    return overrides | {key: value for key, value in given.items() if value is not None}


def print_assessment(console: Console, result: dict[str, Any]) -> None:
    def estimate(name: str) -> str:
        bounds = result[f"{name}_interval"]
        return number(result[name]) + (f" (95%: {number(bounds[0])} to {number(bounds[1])})" if bounds else "")

    expert = "" if result["expert_return"] is None else f", expert {number(result['expert_return'])}"
    console.print(f"Over {result['episodes']} fresh episodes:")
    console.print(f"  return   {estimate('return')}{expert}")
    console.print(f"  cost     {estimate('cost')}, limit {number(result['expert_cost'])}")
    console.print(f"  {result['share_over_limit']:.0%} of episodes cost more than the limit")
    if result["r_pen"] is not None:
        console.print(f"  r_pen    {result['r_pen']:.3f}")
    console.print(f"  verdict  {result['verdict']}")
    for note in result["notes"]:
        console.print(note)
