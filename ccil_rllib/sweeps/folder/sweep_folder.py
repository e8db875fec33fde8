"""A sweep's folder: `sweep.json` lists the runs that it was asked for, and `results.csv` their outcomes."""

import csv
import io
import json
import uuid
import zlib
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ccil_rllib.errors import UserError
from ccil_rllib.files import slug, to_json, write_text
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.credentials import without_credentials
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.settings.recipes import behaviour_version
from ccil_rllib.sweeps.folder.sweep_home import Home
from ccil_rllib.text import spreadsheet_text

VERSION = 2
LEDGER, RESULTS, RUNS, SIMULATORS = "sweep.json", "results.csv", "runs", "simulators"
CERTIFIED, LOG = "certified", "ray.log"
FAILURE = "failure.txt"
"""In a failed run's folder, so that the failure goes when the folder is deleted."""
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
    "recipe_version",
    "score",
    "random_return",
    "penalized_resemblance",
    "demonstrated_cost",
    "purpose",
    "policy_origin",
]
TUNING = "tuning"
"""The purpose of a search's runs, which are kept apart from those that are reported."""
PER_COST = ("cost", "limit", "verdict")
_Continuing = Callable[[str, dict[str, Any]], dict[str, Any]]


def further_columns(summary: dict[str, Any]) -> dict[str, Any]:
    """With several costs, `cost/NAME`, `limit/NAME`, `verdict/NAME` and `demonstrated/NAME`.

    And each metric, with its interval's ends.
    """
    costs = summary.get("costs", {})
    columns = {f"{key}/{name}": costs[name][key] for name in costs for key in PER_COST} if len(costs) > 1 else {}
    columns |= {f"demonstrated/{name}": costs[name].get("demonstrated_cost") for name in costs if columns}
    for name in summary:
        if name.startswith("metric_") and f"{name}_interval" in summary:
            low, high = summary[f"{name}_interval"] or (None, None)
            columns |= {name: summary[name], f"{name}_low": low, f"{name}_high": high}
    return columns


def read_description(run: Folder) -> dict[str, Any] | None:
    """None for a run that has not started."""
    data = replacement.read(run, run_folder.DESCRIPTION)
    return None if data is None else run_folder.parse_versioned(data, f"{run}/{run_folder.DESCRIPTION}")


def recipe_version(description: dict[str, Any]) -> str:
    """For a run whose summary does not give it."""
    version = behaviour_version(description["method"], description["recipe"], description.get("recipe_version", 1))
    return "+".join(filter(None, [None if description.get("baseline") else version, description.get("code")]))


def simulator_file(env: str, vary: dict[str, list] | None = None) -> str:
    """Each set of corners has a fingerprint of its own."""
    name = env + (json.dumps(vary) if vary else "")
    return f"{slug(env)}-{zlib.crc32(name.encode()):08x}.json"


def simulator_file_of(description: dict[str, Any]) -> str:
    return simulator_file(description["env"], description.get("source", {}).get("vary"))


def _public(uri: str | None) -> str | None:
    return without_credentials(uri) if uri and "://" in uri else uri


def _also_holds(folder: Path, sweep_id: str, out: Path) -> bool:
    try:
        return not folder.samefile(out) and sweep_id.encode() in (folder / LEDGER).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:  # another user's
        return True


def cell(run: dict[str, Any]) -> tuple[str, str, str]:
    """The runs of one cell differ only by seed, and a report averages them."""
    return run["env"], run["method"], run["variant"]


@dataclass
class Ledger:
    name: str
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Copies of the folder keep it."""
    storage: str | None = None
    tracking_uri: str | None = None
    """None for the folder's own SQLite file. Both URIs are saved without their credentials."""
    runs: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each run's description, with its `variant`."""
    failures: dict[str, str] = field(default_factory=dict)
    """Of a run that has a result, the failure is that of its extension."""
    version: int = VERSION
    home: Home | None = None
    storage_suffix: str = ""
    """A copy's runs have a place of their own in the storage."""
    copied_from: str | None = None
    """The original's suffix, until its checkpoints have been copied."""

    @classmethod
    def read(cls, folder: Folder) -> "Ledger | None":
        if (data := folder.read(LEDGER)) is None:
            return None
        content = run_folder.parse_versioned(data, f"{folder}/{LEDGER}", VERSION)
        try:
            content["home"] = content.get("home") and Home(**content["home"])
            return cls(**content)
        except TypeError:
            raise UserError(f"{folder}/{LEDGER} was not written by ccil-rllib, or it is damaged.") from None

    @classmethod
    def open(cls, out: Path, name: str, storage: str | None) -> "Ledger":
        """The folder's own; else the one in storage, so that a sweep outlives the driver's disk; else a new one."""
        fresh = cls(name, storage=storage and Folder.at(storage).root)
        own = cls.read(Folder.at(out))
        if own is None and (out / RESULTS).exists():
            raise UserError(f"{out} holds a {RESULTS} but no {LEDGER}. Choose another --out.")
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
            self.home = Home.at(out, self.id)
            self.home = replace(self.home, since=0.0) if lost and self.runs else self.home
            return self.home
        self.home, is_copy = self.home.found_at(out, lambda folder: _also_holds(folder, self.id, out), lost)
        if is_copy and self.storage:
            self.copied_from = self.storage_suffix if self.copied_from is None else self.copied_from
            self.storage_suffix = f"-{self.home.id[:8]}"
        return self.home

    def shared_folder(self, out: Path) -> Folder:
        """Where trials write."""
        return Folder.at(self.storage) / (slug(self.name) + self.storage_suffix) if self.storage else Folder.at(out)

    def copy_checkpoints(self, out: Path) -> None:
        """Give a copy what its original has in storage, except for runs that have had another result since."""
        if self.copied_from is None:
            return
        ours, theirs = self.shared_folder(out), replace(self, storage_suffix=self.copied_from).shared_folder(out)
        for name in self.runs:
            source, result = theirs / RUNS / name, (Folder.at(out) / RUNS / name).read(run_folder.SUMMARY)
            if result in (None, source.read(run_folder.SUMMARY)):
                for file in (run_folder.CHECKPOINT, replacement.PENDING, *run_folder.FINAL_FILES):
                    if (data := source.read(file)) is not None:
                        (ours / RUNS / name).write(file, data)
        self.copied_from = None

    def save(self, out: Path) -> None:
        for name, cause in self.failures.items():
            if not (out / RUNS / name / FAILURE).exists():
                write_text(out / RUNS / name / FAILURE, cause + "\n")
        self.version = VERSION
        content = asdict(self) | {"storage": _public(self.storage), "tracking_uri": _public(self.tracking_uri)}
        for folder in {Folder.at(out), self.shared_folder(out)}:
            folder.write(LEDGER, to_json(content).encode())

    def started(self, name: str, out: Path) -> dict[str, Any] | None:
        """The run's own description, if anything remains of it."""
        local = Folder.at(out) / RUNS / name
        if self.storage and local.read(run_folder.SUMMARY) is None:
            return read_description(self.shared_folder(out) / RUNS / name)
        return read_description(local)

    def places(self, names: Iterable[str], out: Path) -> str:
        """What to delete, to be rid of these runs."""
        names = list(names)
        listed = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
        return f"{listed} from {out / RUNS}" + (f" and from {self.shared_folder(out) / RUNS}" if self.storage else "")

    def admit(self, wanted: dict[str, dict[str, Any]], out: Path, continuing: _Continuing | None = None) -> None:
        """Add runs, and forget those of which nothing remains. Refuse any that differs, other than by seed, from a
        run of its table cell that has started.

        `continuing` gives a wanted run's description as it would be in the folder of a stored one.
        """
        by_cell = {cell(run): name for name, run in wanted.items()}
        for name, listed in (wanted | self.runs).items():
            if (stored := self.started(name, out)) is None:
                if name not in wanted and not (out / RUNS / name / FAILURE).exists():
                    del self.runs[name]
                    self.failures.pop(name, None)
                continue
            if (like := by_cell.get(cell(listed))) is None:
                continue
            asked = (continuing(like, stored) if continuing else wanted[like]) | {"seed": listed["seed"]}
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

    def write_results(self, out: Path, summaries: dict[str, dict[str, Any]]) -> None:
        """One row for each run that has a result, or has failed without one."""
        rows, columns = [], dict.fromkeys(COLUMNS)
        for name, run in self.runs.items():
            if name in summaries:
                further = further_columns(summaries[name])
                columns |= dict.fromkeys(further)
                rows.append({**run, **summaries[name], **further, "status": "finished", "run": name})
            elif name in self.failures:
                failure = {"status": "failed", "run": name, "error": self.failures[name]}
                rows.append(run | failure | {"recipe_version": recipe_version(run)})
        text = io.StringIO()
        writer = csv.DictWriter(text, list(columns), extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: spreadsheet_text(value) for key, value in row.items()} for row in rows)
        write_text(out / RESULTS, text.getvalue())
