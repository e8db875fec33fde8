"""A user's Python file or module, in a form that also loads on machines that do not have it."""

import ast
import hashlib
import importlib
import importlib.util
import sys
import sysconfig
import traceback
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from ccil_rllib.errors import UserError, unknown
from ccil_rllib.files import cache_dir, write_text

_LIBRARIES = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
_LIBRARIES.append(Path(__file__).parents[2])


@dataclass(frozen=True)
class UserCode:
    target: str
    """A module's name, or a file's name within `folder`."""
    folder: str
    files: dict[str, str] = field(default_factory=dict, repr=False)
    """The text of the modules that it loaded from `folder`, by relative path. Installed ones are left out."""

    @classmethod
    def read(cls, reference: str, base: Path | None = None) -> "UserCode":
        """`reference` is a module that is installed or in the current folder, or the path of a .py file, which is
        first looked for from `base`."""
        if reference.endswith(".py"):
            if base and (base / reference).exists():
                reference = str((base / reference).resolve())
            path = Path(reference).expanduser().absolute()
            if not path.is_file():
                raise UserError(f"There is no file {path}.")
            code = cls(path.name, str(path.parent), {path.name: path.read_text(encoding="utf-8-sig")})
        else:
            code = cls(reference, str(Path.cwd()))
        code.load()
        for name, module in list(sys.modules.items()):
            path = Path(vars(module).get("__file__") or "") if isinstance(module, ModuleType) else Path()
            expected = Path(code.folder, *name.split("."))
            imported_from_folder = path in (expected.with_suffix(".py"), expected / "__init__.py")
            if imported_from_folder and not any(path.is_relative_to(library) for library in _LIBRARIES):
                code.files[path.relative_to(code.folder).as_posix()] = path.read_text(encoding="utf-8-sig")
        return code

    def _home(self) -> Path:
        """The original folder where it is unchanged, so that files beside the code are found; else a copy."""
        original = Path(self.folder)
        if all(
            (original / name).is_file() and (original / name).read_text(encoding="utf-8-sig") == text
            for name, text in self.files.items()
        ):
            return original
        copy = cache_dir() / "code" / _digest(sorted(self.files.items()))
        for name, text in self.files.items():
            if not (copy / name).exists():
                write_text(copy / name, text)
        return copy

    def load(self) -> ModuleType:
        home = self._home()
        if str(home) not in sys.path:
            sys.path.append(str(home))
        try:
            if not self.target.endswith(".py"):
                return importlib.import_module(self.target)
            name = f"ccil_user_{_digest([self.folder, self.files[self.target]])}"
            if name not in sys.modules:
                spec = importlib.util.spec_from_file_location(name, home / self.target)
                assert spec
                sys.modules[name] = importlib.util.module_from_spec(spec)
                try:
                    # Not by the loader, whose cache misses an edit that keeps the file's size and its time in seconds.
                    compiled = compile(self.files[self.target], home / self.target, "exec", dont_inherit=True)
                    exec(compiled, vars(sys.modules[name]))
                except BaseException:
                    del sys.modules[name]
                    raise
            return sys.modules[name]
        except (Exception, SystemExit) as error:
            old = isinstance(error, ImportError) and error.name == "gym"
            hint = ". It is written for the old Gym: port it to Gymnasium, or install gym and shimmy." if old else ""
            raise UserError(f"Could not import {self.target}: {self.blame(error).removesuffix('.')}{hint}") from error

    def blame(self, error: BaseException) -> str:
        """The error, with the last line of this code that it passed through."""
        home, frames = self._home(), traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if any(Path(frame.filename) == home / name for name in self.files)]
        if not (own := own or ([] if self.files else frames)):
            return f"{type(error).__name__}: {error}."
        return f"{type(error).__name__}: {error} ({own[-1].filename}, line {own[-1].lineno}: {own[-1].line})."

    def digest(self, name: str) -> str:
        """Of the code that `name` runs: its file and the files that this imports from its folder. Comments,
        docstrings, layout and classes that nothing uses are left out."""
        module = self.load()
        start = Path(module.__file__ or "")
        first = start.relative_to(self._home()).as_posix() if start.is_relative_to(self._home()) else start.name
        files = self.files if first in self.files else {first: start.read_text(encoding="utf-8-sig")}
        trees, waiting = {}, [first]
        while waiting:
            if (file := waiting.pop()) not in trees:
                trees[file] = ast.parse(files[file])
                imports = (node for node in ast.walk(trees[file]) if isinstance(node, ast.Import | ast.ImportFrom))
                named = set[str]().union(*map(_names_in, imports))
                waiting += [other for other in files if Path(other.removesuffix("/__init__.py")).stem in named]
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


def _names_in(tree: ast.AST) -> set[str]:
    """Every word by which it may reach a class or a module."""
    words = (getattr(node, key, None) for node in ast.walk(tree) for key in ("id", "attr", "name", "module", "value"))
    return {part for word in words if isinstance(word, str) for part in word.split(".")}


def _prune(tree: ast.Module, used: set[str]) -> None:
    """So that a second class can join a file without changing what the first is."""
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
