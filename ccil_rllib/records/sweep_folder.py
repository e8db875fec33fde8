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
from ccil_rllib.records.credentials import without_credentials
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
    "verdict",
    "certified",
    "test_seconds",
]
PER_COST = ("cost", "limit", "verdict")


def each_cost(summary: dict[str, Any]) -> dict[str, Any]:
    """With several costs, `cost/NAME`, `limit/NAME` and `verdict/NAME`."""
    costs = summary.get("costs", {})
    return {f"{key}/{name}": costs[name][key] for name in costs for key in PER_COST} if len(costs) > 1 else {}


def read_description(run: Folder) -> dict[str, Any] | None:
    """None for a run that has not started."""
    data = run.read(run_folder.DESCRIPTION)
    return None if data is None else run_folder.parse_versioned(data, f"{run}/{run_folder.DESCRIPTION}")


def _public(uri: str | None) -> str | None:
    return without_credentials(uri) if uri and "://" in uri else uri


@dataclass
class Ledger:
    name: str
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    storage: str | None = None
    tracking_uri: str | None = None
    """None for the folder's own SQLite file. Both URIs are saved without their credentials."""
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
        if storage and _public(ledger.storage) != _public(fresh.storage):
            before = f"--storage {_public(ledger.storage)}" if ledger.storage else "no --storage"
            raise UserError(f"The sweep in {out} was started with {before}. Keep to that, or choose another --out.")
        ledger.storage = fresh.storage or ledger.storage
        return ledger

    def shared_folder(self, out: Path) -> Folder:
        """Where trials write."""
        return Folder.at(self.storage) / slug(self.name) if self.storage else Folder.at(out)

    def save(self, out: Path) -> None:
        content = asdict(self) | {"storage": _public(self.storage), "tracking_uri": _public(self.tracking_uri)}
        for folder in {Folder.at(out), self.shared_folder(out)}:
            folder.write(LEDGER, to_json(content).encode())

    def admit(self, wanted: dict[str, dict[str, Any]], out: Path) -> None:
        """Add runs. Refuse any that differs, other than by seed, from a run of its table cell that has started."""

        def cell(run: dict[str, Any]) -> tuple:
            return run["env"], run["method"], run["variant"]

        by_cell, shared = {cell(run): run for run in wanted.values()}, self.shared_folder(out)
        for name, listed in list(self.runs.items()):
            asked = {**by_cell.get(cell(listed), listed), "seed": listed["seed"]}
            if not run_folder.differences(listed, asked) and not run_folder.extends(listed, asked):
                continue
            if (stored := read_description(shared / RUNS / name)) is None:
                del self.runs[name]
                self.failures.pop(name, None)
            elif changes := run_folder.differences(stored, asked):
                raise UserError(
                    f"The run {name} in {out} has other settings: {'; '.join(changes)}. "
                    "Undo the change, or choose another --out."
                )
            elif name not in wanted and run_folder.extends(stored, asked):
                raise UserError(
                    f"The run {name} in {out} would be left behind its other seeds. "
                    f"Add {listed['seed']} to the seeds so that it goes on too, or choose another --out."
                )
        self.runs |= wanted

    def write_results(self, out: Path, summaries: dict[str, dict[str, Any]]) -> None:
        """One row for each run that has finished or failed."""
        rows, columns = [], dict.fromkeys(COLUMNS)
        for name, run in self.runs.items():
            if name in self.failures:
                rows.append({**run, "status": "failed", "run": name, "error": self.failures[name]})
            elif name in summaries:
                costs = each_cost(summaries[name])
                columns |= dict.fromkeys(costs)
                rows.append({**run, **summaries[name], **costs, "status": "finished", "run": name})
        text = io.StringIO()
        writer = csv.DictWriter(text, list(columns), extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: spreadsheet_text(value) for key, value in row.items()} for row in rows)
        write_text(out / RESULTS, text.getvalue())
