"""Importing from a user's folder as if its code ran alone.

Python has one table of modules, so two folders that each have a `config.py` would share the first. Here each folder
keeps its own modules. They enter `sys.modules` whenever its code imports, and stay unless that displaced another.
"""

import builtins
import contextlib
import importlib.util
import itertools
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

_LIBRARIES = Path(sysconfig.get_path("stdlib")), Path(__file__).parents[2]
_folders: dict[Path, "Folder"] = {}


def is_library(path: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(map(path.is_relative_to, _LIBRARIES))


def read_source(path: Path) -> str | None:
    """Return a Python file's text, decoded as Python does it, or None if there is no such file."""
    return importlib.util.decode_source(path.read_bytes()) if path.is_file() else None


class _Loader(SourceFileLoader):
    """It never uses bytecode, whose check misses an edit that keeps the file's size and its time in seconds."""

    def __init__(self, name: str, path: str, folder: "Folder") -> None:
        super().__init__(name, path)
        self.folder = folder

    def exec_module(self, module: ModuleType) -> None:
        text = self.folder.sources[Path(self.path)] = read_source(Path(self.path))
        self.folder.modules[module.__name__] = module
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self.folder.import_module}
        try:
            exec(compile(text or "", self.path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del self.folder.modules[module.__name__]
            raise


class Folder:
    """The modules that code in one folder has imported, other than libraries."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self.modules: dict[str, ModuleType] = {}
        self.sources: dict[Path, str | None] = {}
        """The text from which each was run."""
        self._active: set[str] = set()
        self._path = [str(home)]
        """Where its modules are: in the folder, and in those that its code adds to `sys.path` as it loads."""
        self._path_before: list[str] | None = None
        if str(home) not in sys.path:
            sys.path.append(str(home))  # This is for pickles, and for processes that the code starts.

    @classmethod
    def at(cls, home: Path) -> "Folder":
        """Return the folder's modules so far or, if one of their files has been edited, a new start."""
        folder = _folders.get(home)
        if folder and any(read_source(path) != text for path, text in folder.sources.items()):
            for name, module in _folders.pop(home).modules.items():
                if sys.modules.get(name) is module:
                    del sys.modules[name]
        if home not in _folders:
            _folders[home] = cls(home)
        return _folders[home]

    def _provides(self, name: str, shadowing: bool) -> bool:
        """Whether importing `name` means this folder's module. With `shadowing` it may hide a library's."""
        spec = PathFinder.find_spec(name, self._path)
        if not spec or name in ("ccil_rllib", "__main__", *sys.builtin_module_names):
            return False
        taken = {Path(entry).absolute() for folder in _folders.values() for entry in folder._path}
        elsewhere = [entry for entry in sys.path if Path(entry).absolute() not in taken]
        return bool(shadowing and spec.origin) or not PathFinder.find_spec(name, elsewhere)

    def run(self, file: str, name: str) -> ModuleType:
        """Run one of the folder's files as a module of this name, once."""
        if name not in self.modules:
            loader = _Loader(name, str(self.home / file), self)
            spec: Any = importlib.util.spec_from_file_location(name, loader.path, loader=loader)
            sys.modules[name] = importlib.util.module_from_spec(spec)
            self._path_before = list(sys.path)
            try:
                with self.importing():
                    loader.exec_module(sys.modules[name])
            finally:
                self._note_path()
                self._path_before = None
        return self.modules[name]

    def _note_path(self) -> None:
        if self._path_before is not None:
            added = [entry for entry in sys.path if entry not in self._path_before]
            in_front = itertools.takewhile(added.__contains__, sys.path)
            self._path = list(dict.fromkeys([*in_front, *self._path, *added]))

    def import_module(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """Stand in for `__import__`, which the folder's code may also call long after it was loaded."""
        self._note_path()
        top = (globals.get("__package__") or "" if level else name).partition(".")[0]
        is_settled = name in sys.modules and (self._owns(top) or not self._provides(top, shadowing=True))
        with contextlib.nullcontext() if is_settled else self.importing(top):
            return builtins.__import__(name, globals, locals, fromlist, level)

    @contextlib.contextmanager
    def importing(self, asked: str | None = None) -> Iterator[None]:
        """Make the folder's modules the ones that are found: the one that its code `asked` for, or else all but those
        that would hide a library from other libraries."""
        candidates = {asked} if asked else {entry.stem for entry in self.home.glob("*")}
        names = {name for name in candidates - self._active if self._provides(name, shadowing=bool(asked))}
        foreign = {name for name in names if name in sys.modules and not self._owns(name)}
        private = foreign | {name for name in names if not (self._provides(name, shadowing=False) or self._owns(name))}
        displaced = _take_out(foreign)
        sys.modules.update({name: module for name, module in self.modules.items() if name.split(".")[0] in names})
        self._active |= names
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            self._active -= names
            self.modules |= _take_out(private)
            sys.modules.update(displaced)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, self._path if name in self._active else path)
        if spec and name in self._active and not spec.origin:
            # A package without an __init__.py would otherwise take in other folders' packages of its name.
            spec.submodule_search_locations = list(spec.submodule_search_locations or ())
        if spec and (spec.origin or "").endswith(".py") and not is_library(Path(spec.origin or "")):
            spec.loader = _Loader(name, spec.origin or "", self)
            return spec
        return spec if name in self._active else None

    def _owns(self, name: str) -> bool:
        """Whether `sys.modules` has the folder's module of this name. The user's own script may have imported it."""
        found = vars(sys.modules[name]) if name in sys.modules else {}
        places = found.get("__path__") or [found.get("__file__") or ""]
        return any(Path(place).parent == Path(entry).absolute() for place in places for entry in self._path)


def _take_out(packages: set[str]) -> dict[str, ModuleType]:
    """Remove these packages and their modules from `sys.modules`."""
    names = [name for name in sys.modules if name.partition(".")[0] in packages] if packages else []
    return {name: sys.modules.pop(name) for name in names}
