"""Whether the code that a folder holds or names may run unasked. The folder may have come from someone else."""

import contextlib
import hashlib
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ccil_rllib.envs.simulators.user_code import UserCode
from ccil_rllib.errors import UserError
from ccil_rllib.files import cache_dir


def _mark(folder: Path, code: object) -> Path:
    """Give the file, outside the folder, which says that this user's own command put that code there."""
    return cache_dir() / "own-code" / hashlib.sha256(repr((folder.resolve(), code)).encode()).hexdigest()[:32]


def _foreign(folder: Path, references: Any) -> list[str]:
    """Of one or several FILE.py:NAME or MODULE:NAME, give the files and modules that may have come with the folder.

    A file elsewhere on this machine, or an installed module, is the user's own. We store only absolute paths.
    """
    found, home = [], folder.resolve()
    for reference in map(str, np.ravel(references)):
        where = reference if reference.endswith(".py") else reference.rpartition(":")[0]
        package = where.partition(".")[0]
        if where.endswith(".py"):
            found += [where] * (not Path(where).is_absolute() or Path(where).resolve().is_relative_to(home))
        elif package:
            beside = Path.cwd().is_relative_to(home) and any(Path.cwd().glob(f"{package}*"))
            found += [where] * (beside or package in sys.stdlib_module_names)
    return found


def note_own(folder: Path, source: Any, agent: Any = None) -> None:
    """Remember the simulator's code that lies in a folder which the user is writing, and any controller's."""
    named = [] if source.factory else [source.references()[key] for key in ("env", "cost")]
    code = getattr(agent, "code", None)
    own = [where for references in [*named, code and code.reference] for where in _foreign(folder, references)]
    with contextlib.suppress(OSError):
        for each in own + ([code.files] if code else []):
            _mark(folder, each).parent.mkdir(exist_ok=True)
            _mark(folder, each).touch()


def check_named(folder: Path, references: Any) -> None:
    """Refuse a simulator or a cost that may have come with the folder."""
    for where in _foreign(folder, references):
        if not _mark(folder, where).exists():
            raise _refusal(folder, where)


def check_stored(folder: Path, code: UserCode) -> None:
    """Refuse the folder's copy of a controller, unless it was copied from files of the user's that are still there."""
    paths = [Path(code.folder, name) for name in code.files]
    check_named(folder, f"{code.reference}:")
    with contextlib.suppress(OSError, ValueError):
        texts = [path.read_text("utf-8-sig") for path in paths]
        if _mark(folder, code.files).exists() or (texts == list(code.files.values()) and not _foreign(folder, paths)):
            return
    raise _refusal(folder, code.target)


def _refusal(folder: Path, name: str) -> UserError:
    return UserError(f"The code of {name} comes with {folder}, and was not run. Name your own copy, or add --trust.")
