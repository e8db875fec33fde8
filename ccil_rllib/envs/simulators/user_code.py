"""A user's Python file or module, in a form that also loads on machines that do not have it."""

import ast
import contextlib
import hashlib
import importlib
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

from ccil_rllib.envs.secrets import scrubbed
from ccil_rllib.envs.simulators.imports import Folder, is_library, read_source
from ccil_rllib.errors import UserError, unknown
from ccil_rllib.files import cache_dir, write_text


@dataclass(frozen=True)
class UserCode:
    target: str
    """A module's name, or a file's name within `folder`."""
    folder: str
    files: dict[str, str] = field(default_factory=dict, repr=False)
    """The text of the modules that it imports from `folder`, by relative path. Installed ones are left out."""

    @classmethod
    def read(cls, reference: str, base: Path | None = None) -> "UserCode":
        """Read and run a module that is installed or in the current folder, or a .py file, whose path is first looked
        for from `base`."""
        if reference.endswith(".py"):
            if base and (base / reference).exists():
                reference = str((base / reference).resolve())
            path = Path(reference).expanduser().absolute()
            if not path.is_file():
                raise UserError(f"There is no file {path}.")
            code = cls(path.name, str(path.parent))
        else:
            code = cls(reference, str(Path.cwd()))
        importlib.invalidate_caches()
        home = Path(code.folder)
        start = Path(code.load().__file__ or "")
        # Modules that were imported by a computed name show only in what has run.
        for path in (start, *Folder.at(home).sources):
            if (
                path.is_relative_to(home)
                and path.suffix == ".py"
                and (path == home / code.target or not is_library(path))
            ):
                code.files.update(_imported(path.relative_to(home).as_posix(), lambda name: read_source(home / name)))
        return code

    def _home(self) -> Path:
        """Return the original folder where it is unchanged, so that files beside the code are found; else a copy."""
        if all(read_source(Path(self.folder, name)) == text for name, text in self.files.items()):
            return Path(self.folder)
        copy = cache_dir() / "code" / _digest(sorted(self.files.items()))
        for name, text in self.files.items():
            if not (copy / name).exists():
                write_text(copy / name, text)
        return copy

    def importing(self) -> contextlib.AbstractContextManager:
        """In this block, a module that is imported by any means is first looked for in the code's own folder."""
        return Folder.at(self._home()).importing()

    def load(self) -> ModuleType:
        folder = Folder.at(self._home())
        try:
            if self.target.endswith(".py"):
                return folder.run(self.target, f"ccil_user_{_digest([folder.home, self.target])}")
            with folder.importing():
                return importlib.import_module(self.target)
        except (Exception, SystemExit) as error:
            old = isinstance(error, ImportError) and error.name == "gym"
            hint = ". It is written for the old Gym: port it to Gymnasium, or install gym and shimmy." if old else ""
            raise UserError(f"Could not import {self.target}: {self.blame(error).removesuffix('.')}{hint}") from error

    def modules(self) -> list[ModuleType]:
        """Return its module, and those others that code in its folder has imported, other than libraries."""
        return [self.load(), *Folder.at(self._home()).modules.values()]

    def blame(self, error: BaseException) -> str:
        """Describe the error, with the last line of this code that it passed through."""
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not (is_library(Path(frame.filename)) or frame.filename.startswith("<"))]
        where = f" ({own[-1].filename}, line {own[-1].lineno}: {own[-1].line})" if own else ""
        return scrubbed(f"{type(error).__name__}: {error}{where}.")

    def digest(self, name: str) -> str:
        """Return a hash of the code that `name` runs: its file, and the files that this imports from its folder.

        Comments, docstrings, layout and classes that nothing uses are left out.
        """
        start = Path(self.load().__file__ or "")
        first = start.relative_to(self._home()).as_posix() if start.is_relative_to(self._home()) else start.name
        files = self.files if first in self.files else {first: read_source(start) or ""}
        trees = {file: ast.parse(text) for file, text in _imported(first, files.get).items()}
        _prune(trees[first], {name}.union(*(_names_in(tree) for file, tree in trees.items() if file != first)))
        return _digest([name, *(_without_docstrings(trees[file]) for file in sorted(trees))])[:8]

    def function(self, name: str) -> Any:
        module = self.load()
        if not callable(getattr(module, name, None)):
            own = [k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]
            raise unknown(f"function of {self.target}", name, own)
        return getattr(module, name)

    @property
    def reference(self) -> str:
        """What `read` takes to find this code again from any folder."""
        return str(Path(self.folder, self.target)) if self.target.endswith(".py") else self.target


def _imported(first: str, read: Callable[[str], str | None]) -> dict[str, str]:
    """Return the text of a file and of all that it imports, even within a function. `read` gives None for the rest."""
    found, waiting = {}, [first]
    while waiting:
        file = waiting.pop()
        text = None if file in found else read(file)
        if text is not None:
            found[file] = text
            with contextlib.suppress(SyntaxError, IndexError):  # An import that would fail may never be reached.
                waiting += _files_named(file, ast.parse(text))
    return found


def _files_named(file: str, tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            level = getattr(node, "level", 0)
            path = PurePosixPath(file).parents[level - 1] if level else PurePosixPath()
            for part in f"{getattr(node, 'module', None) or ''}.{alias.name}".split("."):
                path /= part
                yield from (f"{path}.py", f"{path}/__init__.py")


def _names_in(tree: ast.AST) -> set[str]:
    """Return every word by which it may reach a class or a module."""
    words = (getattr(node, key, None) for node in ast.walk(tree) for key in ("id", "attr", "name", "module", "value"))
    return {part for word in words if isinstance(word, str) for part in word.split(".")}


def _prune(tree: ast.Module, used: set[str]) -> None:
    """Drop unused classes, so that a second class can join a file without changing what the first is."""
    kept: list[ast.stmt] = []
    while more := [n for n in tree.body if n not in kept and (not isinstance(n, ast.ClassDef) or n.name in used)]:
        kept += more
        used = used.union(*map(_names_in, more))
    tree.body = [node for node in tree.body if node in kept]


def _without_docstrings(tree: ast.Module) -> str:
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [s for s in body if not (isinstance(s, ast.Expr) and isinstance(s.value, ast.Constant))]
    return ast.unparse(tree)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
