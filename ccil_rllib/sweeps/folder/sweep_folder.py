"""A sweep's folder, in which `sweep.json` lists the runs that it was asked for."""

import dataclasses
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pydantic

from ccil_rllib.errors import UserError
from ccil_rllib.files import slug, to_json
from ccil_rllib.migrations.sweeps import upgraded_ledger
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.credentials import without_credentials
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.sweep_home import Home

VERSION = 3
LEDGER, LOG, LIVE_PAGE = "sweep.json", "ray.log", "report/live.html"
RUNS, RECORDINGS, CLONES, CERTIFIED = "runs", "recordings", "clones", "certified"
FAILURE = "failure.txt"
"""It lies in a failed run's folder, so that the failure goes when the folder is deleted."""
Description = dict[str, Any]


def _public(uri: str | None) -> str | None:
    return without_credentials(uri) if uri and "://" in uri else uri


def _cell(run: Description) -> tuple[str, str, str]:
    """The runs of one cell differ only by seed, and a report averages them."""
    return run["env"], run["method"], run["variant"]


@pydantic.dataclasses.dataclass(config={"extra": "forbid"})
class Ledger:
    name: str
    id: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)
    """Copies of the folder keep it."""
    storage: str | None = None
    tracking_uri: str | None = None
    """It is None for the folder's own SQLite file. Both URIs are saved without their credentials."""
    runs: dict[str, Description] = dataclasses.field(default_factory=dict)
    """Each run's description also has its `variant`."""
    home: Home | None = None
    storage_suffix: str = ""
    """A copy's runs have a place of their own in the storage."""
    copied_from: str | None = None
    """It holds the original's suffix, until that one's checkpoints have been copied."""

    @classmethod
    def read(cls, folder: Folder) -> "Ledger | None":
        data = folder.read(LEDGER)
        if data is None:
            return None
        content = upgraded_ledger(
            run_folder.parse_versioned(data, f"{folder}/{LEDGER}", VERSION), folder / RUNS, FAILURE
        )
        del content["version"]
        try:
            return cls(**content)
        except pydantic.ValidationError:
            raise UserError(f"{folder}/{LEDGER} was not written by ccil-rllib, or it is damaged.") from None

    @classmethod
    def open(cls, out: Path, name: str, storage: str | None) -> "Ledger":
        """Return the folder's own; else the one in storage, which outlives the driver's disk; else a new one."""
        fresh = cls(name, storage=storage and Folder.at(storage).root)
        own = cls.read(Folder.at(out))
        ledger = own or cls.read(fresh.shared_folder(out)) or fresh
        if storage and _public(ledger.storage) != _public(fresh.storage):
            before = f"--storage {_public(ledger.storage)}" if ledger.storage else "no --storage"
            raise UserError(f"The sweep in {out} was started with {before}. Keep to that, or choose another --out.")
        ledger.storage = fresh.storage or ledger.storage
        ledger.settle(out, lost=own is None)
        return ledger

    def settle(self, out: Path, lost: bool = False) -> Home:
        """Find out whether `out` is the folder that was last saved, that one moved, or a copy of it."""
        out.mkdir(parents=True, exist_ok=True)
        if self.home is None:
            self.home = Home.at(out, self.id, since=0.0 if lost and self.runs else None)
            return self.home
        self.home, is_copy = self.home.found_at(out, self._is_also_in(Path(self.home.path), out), lost)
        if is_copy and self.storage:
            self.copied_from = self.storage_suffix if self.copied_from is None else self.copied_from
            self.storage_suffix = f"-{self.home.id[:8]}"
        return self.home

    def _is_also_in(self, folder: Path, out: Path) -> bool:
        try:
            return not folder.samefile(out) and self.id.encode() in (folder / LEDGER).read_bytes()
        except OSError as error:
            return not isinstance(error, FileNotFoundError | NotADirectoryError)  # it may be another user's

    def shared_folder(self, out: Path) -> Folder:
        """Return the folder in which trials write."""
        return Folder.at(self.storage) / (slug(self.name) + self.storage_suffix) if self.storage else Folder.at(out)

    def copy_checkpoints(self, out: Path) -> None:
        """Give a copy what its original has in storage, except for runs that have had another result since."""
        if self.copied_from is None:
            return
        ours = self.shared_folder(out)
        theirs = dataclasses.replace(self, storage_suffix=self.copied_from).shared_folder(out)
        for name in self.runs:
            source, result = theirs / RUNS / name, (Folder.at(out) / RUNS / name).read(run_folder.SUMMARY)
            if result in (None, source.read(run_folder.SUMMARY)):
                for file in (run_folder.CHECKPOINT, replacement.PENDING, *run_folder.FINAL_FILES):
                    if (data := source.read(file)) is not None:
                        (ours / RUNS / name).write(file, data)
        self.copied_from = None

    def save(self, out: Path) -> None:
        uris = {"storage": _public(self.storage), "tracking_uri": _public(self.tracking_uri)}
        content = {"version": VERSION, **vars(self), **uris, "home": self.home and vars(self.home)}
        for folder in {Folder.at(out), self.shared_folder(out)}:
            folder.write(LEDGER, to_json(content).encode())

    def started(self, name: str, out: Path) -> Description | None:
        """Return the run's own description, if anything remains of the run."""
        local = Folder.at(out) / RUNS / name
        in_storage = self.storage and not local.has(run_folder.SUMMARY)
        return run_folder.read_description(self.shared_folder(out) / RUNS / name if in_storage else local)

    def admit(self, wanted: dict[str, Description], out: Path, continuing: Callable | None = None) -> None:
        """Add runs, and forget those of which nothing remains.

        A run is refused if it differs, other than by seed, from a run of its table cell that has started.
        `continuing(name, stored)` gives a wanted run's description as it would be in the folder of a stored one.
        """
        by_cell = {_cell(run): name for name, run in wanted.items()}
        for name, listed in (wanted | self.runs).items():
            stored, like = self.started(name, out), by_cell.get(_cell(listed))
            if not (stored or name in wanted or (out / RUNS / name / FAILURE).exists()):
                del self.runs[name]
            if not (stored and like):
                continue
            asked = wanted.get(name) or (continuing(like, stored) if continuing else wanted[like])
            asked = asked | {"seed": listed["seed"]}
            if changes := run_folder.differences(stored, asked):
                raise UserError(
                    f"The run {name} in {out} has other settings: {'; '.join(changes)}. "
                    "Undo the change, or choose another --out."
                )
            if name not in wanted and run_folder.extends(stored, asked) and run_folder.extends(listed, asked):
                raise UserError(
                    f"The run {name} in {out} would be left behind its other seeds. "
                    f"Add {listed['seed']} to the seeds so that it goes on too, or choose another --out."
                )
        self.runs |= wanted
