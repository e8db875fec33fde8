"""Whether the code that a folder holds or names may run unasked. The folder may have come from someone else."""

import contextlib
import hashlib
import sys
from pathlib import Path

from ccil_rllib.envs.simulators.user_code import UserCode
from ccil_rllib.errors import UserError
from ccil_rllib.files import cache_dir


def _mark(folder: Path) -> Path:
    return cache_dir() / "made-here" / hashlib.sha256(bytes(folder.resolve())).hexdigest()[:32]


def note_made_here(folder: Path) -> None:
    """Remember, outside the folder, that this user's own command is writing it."""
    with contextlib.suppress(OSError):
        _mark(folder).parent.mkdir(exist_ok=True)
        _mark(folder).touch()


def check_named(folder: Path, reference: str) -> None:
    """Refuse a simulator or a cost, FILE.py:NAME or MODULE:NAME, that may have come with the folder.

    A file elsewhere on this machine, or an installed module, is the user's own. We store only absolute paths.
    """
    where = reference.rpartition(":")[0] or reference
    if where.endswith(".py"):
        foreign = not Path(where).is_absolute() or Path(where).resolve().is_relative_to(folder.resolve())
    else:
        package = where.partition(".")[0] if ":" in reference else ""
        within = package and Path.cwd().is_relative_to(folder.resolve()) and any(Path.cwd().glob(f"{package}*"))
        foreign = bool(within) or package in sys.stdlib_module_names
    if foreign and not _mark(folder).exists():
        raise _refusal(folder, where, "Name your own copy with --env or --cost")


def check_stored(folder: Path, code: UserCode) -> None:
    """Refuse the folder's copy of a controller, unless it is a copy of the user's own files."""
    files = {Path(code.folder, name): text for name, text in code.files.items()}
    check_named(folder, f"{code.reference}:")
    with contextlib.suppress(OSError, ValueError):
        if _mark(folder).exists() and all(map(Path.is_file, files)):
            return
        if all(path.read_text("utf-8-sig") == text for path, text in files.items()):
            for path in files:
                check_named(folder, f"{path}:")
            return
    raise _refusal(folder, code.target, f"It is no longer at {code.reference}. Name your own copy")


def _refusal(folder: Path, name: str, instead: str) -> UserError:
    return UserError(f"The code in {name} comes with {folder}, and was not run. {instead}, or add --trust.")
