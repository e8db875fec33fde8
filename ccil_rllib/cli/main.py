"""The entry point: the list of commands, and errors as one message.

Commands import what they need when they run, so that `--help` answers at once.
"""

import faulthandler
import sys
import warnings
from typing import Annotated, Any

import typer

import ccil_rllib
from ccil_rllib.cli import demos, evaluate, examples, export, sweep, sweep_ui, train, verify
from ccil_rllib.cli.options import Command, switch, with_groups
from ccil_rllib.collector import collect_fully_less_often
from ccil_rllib.errors import DataWarning, TrainingError, UserError

app = typer.Typer(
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
    examples.examples,
):
    app.command(cls=Command)(with_groups(command))
app.add_typer(demos.app, name="demos")


@app.callback(invoke_without_command=True)
def _about(version: Annotated[bool, switch("--version", "Print the version and exit.")] = False) -> None:
    """Imitate an expert within the expert's cost budget."""
    if version:
        typer.echo(f"ccil-rllib {ccil_rllib.__version__}")
        raise typer.Exit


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
        print(f"Error: {error}", *getattr(error, "__notes__", ()), file=sys.stderr)
        sys.exit(2 if isinstance(error, UserError) else 1)
    except (PermissionError, NotADirectoryError, IsADirectoryError, FileExistsError) as error:
        print(f"Error: cannot use {error.filename}: {error.strerror}.", file=sys.stderr)
        sys.exit(2)
