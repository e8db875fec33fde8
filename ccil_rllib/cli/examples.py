"""`ccil examples`."""

import shutil
import site
import sys
from pathlib import Path
from typing import Annotated

import typer

from ccil_rllib.errors import UserError
from ccil_rllib.files import check_new

_FOLDERS = "examples", "tune_configs", "benchmarks/demos"
"""The last has the logs that tune_configs/hard.yaml names."""


def examples(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to copy them into.")]) -> None:
    """Copy examples/ and tune_configs/ out of the package."""
    # They are in the checkout, or else where pip puts a package's data.
    roots = Path(__file__).parents[2], *(Path(base, "share/ccil-rllib") for base in (sys.prefix, site.getuserbase()))
    root = next((root for root in roots if (root / "tune_configs").is_dir()), None)
    if root is None:
        raise UserError("This installation has no examples. Install ccil-rllib with pip into a virtual environment.")
    check_new(*(folder / name for name in _FOLDERS))
    for name in _FOLDERS:
        if (root / name).exists():  # a cluster's nodes are not sent the logs
            shutil.copytree(root / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    typer.echo(f"Copied. Try: ccil sweep {folder / 'tune_configs/demo.yaml'}")
