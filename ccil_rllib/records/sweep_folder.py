"""A sweep's folder: `sweep.json` lists the runs that it was ever asked for, and `results.csv` their outcomes."""

import csv
import io
import uuid
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ccil_rllib.errors import UserError
from ccil_rllib.files import slug, to_json, write_text
from ccil_rllib.records import run_folder
from ccil_rllib.records.storage import Folder
from ccil_rllib.text import spreadsheet_text

VERSION = 1
LEDGER, RESULTS, RUNS = "sweep.json", "results.csv", "runs"
COLUMNS = [
    *run_folder.RESULT_COLUMNS,
    "status",
    "variant",
    "updates_per_step",
    "expert_cost_rate",
    "demonstrations",
    "run",
    "error",
]


@dataclass
class Ledger:
    name: str
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    storage: str | None = None
    tracking_uri: str | None = None
    """None for the folder's own SQLite file."""
    runs: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each run's description, with its `variant`."""
    failures: dict[str, str] = field(default_factory=dict)
    version: int = VERSION

    @classmethod
    def read(cls, folder: Folder) -> "Ledger | None":
        data = folder.read(LEDGER)
        return None if data is None else cls(**run_folder.parse_versioned(data, f"{folder}/{LEDGER}", VERSION))

    @classmethod
    def open(cls, out: Path, name: str, storage: str | None) -> "Ledger":
        """The folder's own; else the one in storage, so that a sweep outlives the driver's disk; else a new one."""
        fresh = cls(name, storage=storage and Folder.at(storage).root)
        ledger = cls.read(Folder.at(out))
        if ledger is None and (out / RESULTS).exists():
            raise UserError(f"{out} holds a {RESULTS} but no {LEDGER}. Choose another --out.")
        ledger = ledger or cls.read(fresh.shared_folder(out)) or fresh
        if storage and ledger.storage != fresh.storage:
            before = f"--storage {ledger.storage}" if ledger.storage else "no --storage"
            raise UserError(f"The sweep in {out} was started with {before}. Keep to that, or choose another --out.")
        return ledger

    def shared_folder(self, out: Path) -> Folder:
        """Where trials write."""
        return Folder.at(self.storage) / slug(self.name) if self.storage else Folder.at(out)

    def save(self, out: Path) -> None:
        for folder in {Folder.at(out), self.shared_folder(out)}:
            folder.write(LEDGER, to_json(asdict(self)).encode())

    def admit(self, wanted: dict[str, dict[str, Any]], out: Path) -> None:
        """Add runs. Refuse any that differs, other than by seed, from a run of its table cell that has started."""

        def cell(run: dict[str, Any]) -> tuple:
            return run["env"], run["method"], run["variant"]

        by_cell, shared = {cell(run): run for run in wanted.values()}, self.shared_folder(out)
        for name, stored in list(self.runs.items()):
            changes = run_folder.differences(stored, {**by_cell.get(cell(stored), {}), "seed": stored["seed"]})
            if changes and (shared / RUNS / name).read(run_folder.DESCRIPTION) is not None:
                raise UserError(
                    f"The run {name} in {out} has other settings: {'; '.join(changes)}. "
                    "Undo the change, or choose another --out."
                )
            if changes:
                del self.runs[name]
        self.runs |= wanted

    def write_results(self, out: Path, summaries: dict[str, dict[str, Any]]) -> None:
        """One row for each run that has finished or failed."""
        text = io.StringIO()
        writer = csv.DictWriter(text, COLUMNS, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for name, run in self.runs.items():
            if name in summaries or name in self.failures:
                status = "finished" if name in summaries else "failed"
                row = {
                    **run,
                    **summaries.get(name, {}),
                    "status": status,
                    "run": name,
                    "error": self.failures.get(name),
                }
                writer.writerow({key: spreadsheet_text(value) for key, value in row.items()})
        write_text(out / RESULTS, text.getvalue())
