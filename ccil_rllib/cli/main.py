"""The entry point: the list of commands, and errors as one message."""

import sys

import typer

from ccil_rllib.errors import TrainingError, UserError

app = typer.Typer(
    help="Imitate an expert within the expert's cost budget.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main() -> None:
    try:
        app(prog_name="ccil")
    except (UserError, TrainingError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UserError) else 1)
