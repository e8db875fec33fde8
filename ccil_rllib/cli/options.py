"""Options that several commands share. `values.py` reads their text."""

import warnings
from typing import Annotated, Any, TextIO

import typer
from rich.console import Console
from typer.core import TyperCommand

from ccil_rllib.cli.failures import machine_failures_named
from ccil_rllib.errors import DataWarning


def _repeated(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{help} May be repeated.")


Many = list[str] | None
Env = Annotated[str, typer.Option(help="A task, a Gymnasium id, MODULE:ID or FILE.py:FUNCTION.")]
EnvArgs = Annotated[Many, _repeated("--env-arg", "KEY=VALUE", "An argument for the environment; the value is YAML.")]
Costs = Annotated[Many, _repeated("--cost", "NAME", "A step's cost: an info key, or FILE.py:FUNCTION.")]

Demos = Annotated[Many, _repeated("--demos", "PATH", "A file, folder or glob. Default: the task's expert's.")]
Columns = Annotated[Many, _repeated("--columns", "ROLE=NAMES", "The log's own names, such as obs=x,y,lidar_*.")]
DemoActions = Annotated[
    str | None,
    typer.Option("--demo-actions", metavar="clip|unit", help="Actions were saved before clipping, or in [-1, 1]."),
]
LeaveOut = Annotated[Many, _repeated("--leave-out", "EPISODES", "Episodes to leave out, such as 3,7-9, or a file.")]
AllowPickle = Annotated[
    bool, typer.Option("--allow-pickle", help="Load object arrays. This can run code: trust the file.")
]
SkipChecks = Annotated[
    bool, typer.Option("--skip-checks", help="Use demonstrations that do not seem to fit the environment.")
]

CostLimits = Annotated[Many, _repeated("--cost-limit", "[NAME=]X", "The limit on a cost's mean over episodes.")]
EpisodeLimits = Annotated[
    Many, _repeated("--episode-limit", "NAME[=X]", "A budget for single episodes. Without X, the demonstrations'.")
]
MaxShareOver = Annotated[
    float | None,
    typer.Option(metavar="P", help="The share of episodes that may exceed --episode-limit. Default: 0.05."),
]
MaxEpisodeCosts = Annotated[
    Many, _repeated("--max-episode-cost", "[NAME=]B", "The most that an episode can cost. The verdict rests on it.")
]
Confidence = Annotated[float | None, typer.Option(metavar="C", help="Of the verdict. Default: 0.95.")]

Metrics = Annotated[
    Many, _repeated("--metric", "KEY[:HOW]", "Report a key of info. HOW is sum, last, mean, max or min.")
]
Vary = Annotated[Many, _repeated("--vary", "KEY=V1,V2", "Values of an argument. The limits hold in each combination.")]

Steps = Annotated[str | None, typer.Option(metavar="N", help="Environment steps, such as 300000 or 3e5.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1)]
Workers = Annotated[int, typer.Option(min=0, help="Ray actors that sample; 0 samples in this process.")]
Set = Annotated[Many, _repeated("--set", "KEY=VALUE", "Change a setting.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


class Command(TyperCommand):
    """Of an option that takes one value the last counts, as is usual, but not in silence.

    A failure of the machine ends it with one message.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = [word.partition("=")[0] for word in args]
        for option in self.params:
            takes_one = not option.multiple and not getattr(option, "is_flag", True)
            if takes_one and sum(map(flags.count, option.opts)) > 1:
                warnings.warn(f"{option.opts[0]} takes one value, so only the last counts.", DataWarning, stacklevel=2)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        resumes, stoppable = self.name in ("train", "expert", "sweep"), self.name != "ui"
        with machine_failures_named(resumes, stoppable):
            return super().invoke(ctx)


def make_console(file: TextIO | None = None) -> Console:
    return Console(file=file, markup=False, highlight=False, emoji=False, soft_wrap=True)
