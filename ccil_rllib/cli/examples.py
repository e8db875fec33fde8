"""`ccil examples`."""

import importlib.metadata
from pathlib import Path
from typing import Annotated

import typer

from ccil_rllib.errors import UserError
from ccil_rllib.files import write_bytes

_FOLDERS = "examples", "tune_configs", "benchmarks/demos"
"""The last has the logs that tune_configs/hard.yaml names."""


def _shipped() -> Path:
    """Return the folder that holds them: the checkout, or the one under share/ into which pip put them."""
    checkout = Path(__file__).parents[2]
    if (checkout / "tune_configs").is_dir():
        return checkout
    for file in importlib.metadata.files("ccil-rllib") or ():
        if file.parent.name == "tune_configs" and Path(file.locate()).exists():
            return Path(file.locate()).parents[1]
    raise UserError("This installation has no examples. Install ccil-rllib with pip into a virtual environment.")


def examples(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to copy them into.")]) -> None:
    """Copy examples/ and tune_configs/ out of the package."""
    root = _shipped()
    files = [file for name in _FOLDERS for file in (root / name).glob("*.*")]
    copies = {folder / file.relative_to(root): file.read_bytes() for file in files}
    for path, content in copies.items():
        if path.exists() and path.read_bytes() != content:
            raise UserError(f"{path} already exists, and differs from ours. Move it, or choose another folder.")
    for path, content in copies.items():
        write_bytes(path, content)
    typer.echo(f"Copied {len(copies)} files into {folder}. Try: ccil sweep {folder / 'tune_configs/demo.yaml'}")
