"""The entry point: the list of commands, and errors as one message.

Commands import what they need when they run, so that `--help` answers at once.
"""

import faulthandler
import signal
import sys
import warnings
from typing import Any

import typer

from ccil_rllib.cli import demos, evaluate, export, sweep, sweep_ui, train, verify
from ccil_rllib.cli.options import Command
from ccil_rllib.collector import collect_fully_less_often
from ccil_rllib.envs.simulators.exits import exits_refused
from ccil_rllib.errors import DataWarning, TrainingError, UserError


class _Guarded(Command):
    def invoke(self, ctx: Any) -> Any:
        with exits_refused():
            return super().invoke(ctx)


app = typer.Typer(
    help="Imitate an expert within the expert's cost budget.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    train.train,
    sweep.sweep,
    sweep.report,
    sweep_ui.ui,
    evaluate.evaluate,
    export.export,
    verify.verify,
    train.expert,
):
    app.command(cls=_Guarded)(command)
app.add_typer(demos.app, name="demos")


def main() -> None:
    faulthandler.enable(2)  # a simulator that crashes in compiled code then shows its line, on standard error
    collect_fully_less_often()
    standard_format = warnings.formatwarning

    def format_warning(message: Any, category: type[Warning], *rest: Any, **more: Any) -> str:
        return f"Warning: {message}\n" if category is DataWarning else standard_format(message, category, *rest, **more)

    warnings.formatwarning = format_warning
    try:
        app(prog_name="ccil")
    except (UserError, TrainingError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UserError) else 1)
    except (PermissionError, NotADirectoryError, IsADirectoryError, FileExistsError) as error:
        print(f"Error: cannot use {error.filename}: {error.strerror}.", file=sys.stderr)
        sys.exit(2)
    except SystemExit as stop:
        if stop.code == 128 + signal.SIGINT:
            print("Interrupted. The same command carries on.", file=sys.stderr)
        raise
