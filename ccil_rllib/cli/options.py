"""Options that several commands share. `values.py` reads their text.

A group is a function whose parameters are options. A command that has a group among its own parameters takes all of
those options, and is handed what the function returns.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TextIO

import typer
from rich.console import Console
from typer.core import TyperCommand

from ccil_rllib.cli import values
from ccil_rllib.cli.failures import machine_failures_named
from ccil_rllib.envs.simulators.exits import exits_refused
from ccil_rllib.errors import warn
from ccil_rllib.settings.common import FLAGS, Settings


def _repeated(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{help} May be repeated.")


def switch(flag: str, help: str) -> Any:
    return typer.Option(flag, help=help, show_default=False)


Many = list[str] | None
ENV_HELP = "A task, a Gymnasium id, MODULE:ID or FILE.py:FUNCTION."
Env = Annotated[str, typer.Option(help=ENV_HELP)]
EnvArgs = Annotated[Many, _repeated("--env-arg", "KEY=VALUE", "An argument for the environment; the value is YAML.")]
Costs = Annotated[Many, _repeated("--cost", "NAME", "A step's cost: an info key, or FILE.py:FUNCTION.")]
Demos = Annotated[Many, _repeated("--demos", "PATH", "A file, folder or glob. Default: the task's expert's.")]
AllowPickle = Annotated[bool, switch("--allow-pickle", "Load object arrays. This can run code: trust the file.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1)]
Workers = Annotated[int, typer.Option(min=0, help="Ray actors that sample; 0 samples in this process.")]
Set = Annotated[Many, _repeated("--set", "KEY=VALUE", "Change a setting.")]
Json = Annotated[bool, switch("--json", "Print JSON.")]


def _log(
    columns: Annotated[
        Many, _repeated("--columns", "ROLE=NAMES", "The log's own names, such as obs=x,y,lidar_*.")
    ] = None,
    demo_actions: Annotated[
        str | None, typer.Option(metavar="clip|unit", help="Actions were saved before clipping, or in [-1, 1].")
    ] = None,
    leave_out: Annotated[
        Many, _repeated("--leave-out", "EPISODES", "Such as 3,7-9, or a file that lists them.")
    ] = None,
    episode_steps: Annotated[int | None, typer.Option(min=1, help="Cut one long log into episodes this long.")] = None,
    skip_checks: Annotated[bool, switch("--skip-checks", "Use a log that does not seem to fit the simulator.")] = False,
    allow_pickle: AllowPickle = False,
) -> Any:
    return values.demo_options(columns, demo_actions, allow_pickle, skip_checks, leave_out, episode_steps)


def _option_of(setting: str) -> inspect.Parameter:
    """The option that a setting's declaration asks for."""
    syntax, name = FLAGS[setting].syntax, values.flag_of(setting)
    text = Settings.model_fields[setting].description or ""
    option: Any = Annotated[Many, _repeated(name, syntax, text)]
    if not syntax:
        option = Annotated[bool | None, switch(name, text)]
    elif syntax == "N":
        option = Annotated[float | None, typer.Option(name, metavar=syntax, help=text)]
    return inspect.Parameter(setting, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)


def flags_of(*settings: str) -> Any:
    """The group of these settings' options. It gives a function from the costs' names to those that were given."""

    def read(**typed: Any) -> Any:
        return functools.partial(values.flagged, typed)

    read.__signature__ = inspect.Signature(list(map(_option_of, settings)))  # type: ignore[attr-defined]
    return read


_LIMITS = "cost_limit", "episode_limit", "max_share_over", "max_episode_cost", "confidence"
Log = Annotated[Any, _log]
"""How to read a log, as `DemoOptions`."""
Training = Annotated[Any, flags_of(*FLAGS)]
Judging = Annotated[Any, flags_of(*_LIMITS, "require", "metrics", "vary")]
ExpertTraining = Annotated[Any, flags_of("steps", *_LIMITS)]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer should see it: with each group's options after its own."""
    options, groups = [], {}
    for name, parameter in inspect.signature(command).parameters.items():
        mark = getattr(parameter.annotation, "__metadata__", [None])[0]
        if inspect.isfunction(mark):
            groups[name] = mark
        else:
            options.append(parameter)
    for group in groups.values():
        options += inspect.signature(group).parameters.values()

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def expanded(**typed: Any) -> None:
        for name, group in groups.items():
            typed[name] = group(**{key: typed.pop(key) for key in inspect.signature(group).parameters})
        command(**typed)

    by_name = [option.replace(kind=option.KEYWORD_ONLY) for option in options]
    expanded.__signature__ = inspect.Signature(by_name)  # type: ignore[attr-defined]
    return expanded


class Command(TyperCommand):
    """Of an option that takes one value the last counts, as is usual, but not in silence.

    A failure of the machine ends it with one message.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = [word.partition("=")[0] for word in args]
        for option in self.params:
            takes_one = not option.multiple and not getattr(option, "is_flag", True)
            if takes_one and sum(map(flags.count, option.opts)) > 1:
                warn(f"{option.opts[0]} takes one value, so only the last counts.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with exits_refused(), machine_failures_named(resumes=self.name == "sweep"):
            return super().invoke(ctx)


def make_console(file: TextIO | None = None) -> Console:
    return Console(file=file, markup=False, highlight=False, emoji=False, soft_wrap=True)
