"""Where each run of a sweep stands. The driver alone writes the sweep's folder, from what trials put in storage."""

from pathlib import Path
from typing import Any, NamedTuple

from ccil_rllib.envs.secrets import scrubbed
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.credentials import without_credentials
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.results_file import COLUMNS, RESULTS, flattened, identity, write_csv
from ccil_rllib.sweeps.folder.sweep_folder import FAILURE, RUNS, Description, Ledger


class Result(NamedTuple):
    description: Description
    summary: dict[str, Any]


class SweepState:
    """Other threads read it, so they copy a mapping before they walk it."""

    def __init__(self, out: Path, ledger: Ledger, wanted: list[str], writer: bool = True) -> None:
        """Without `writer` another command has the folder, and may be putting results into place."""
        self.out, self.ledger, self.wanted, self._writer = out, ledger, wanted, writer
        self.shared, self._local = ledger.shared_folder(out), Folder.at(out) / RUNS
        self.results: dict[str, Result] = {}
        """A run that is now asked for more keeps its earlier result until it has a new one, even if that fails."""
        self.causes: dict[str, str] = {}
        """It says why each failed run failed. For a run that has a result, that is the failure of its extension."""
        self.running: dict[str, dict[str, float]] = {}
        """It has the latest figures of each run that has a trial now."""
        self.stalls: dict[str, tuple[float, str]] = {}
        """It says for how many seconds each trial that hangs has been in one call, and where."""
        self.troubles: dict[str, str] = {}
        """It says how the process ended of each trial that is being started again, or why the sweep is waiting."""
        self.to_come = 0
        """A search has yet to suggest so many runs."""
        self._stages: dict[str, str | None] = {}
        self.read()

    def read(self) -> None:
        """Look at every run's folder afresh."""
        for name in self.ledger.runs:
            self._collect(name)

    def fetch_curve(self, name: str) -> None:
        """A run that began again in storage is skipped, while the folder has the result of its former attempt."""
        shared, local = self.shared / RUNS / name, self._local / name
        if self.ledger.storage and (name not in self.results or shared.has(run_folder.SUMMARY)):
            curve = shared.read(run_folder.CURVE)
            if curve and curve != local.read(run_folder.CURVE):
                local.write(run_folder.CURVE, curve)

    def _fetch_run(self, name: str) -> None:
        local, shared = self._local / name, self.shared / RUNS / name
        files: tuple[str, ...] = run_folder.FINAL_FILES
        replacement.complete(shared)
        if not shared.has(run_folder.SUMMARY):
            files = () if local.has(run_folder.SUMMARY) else (run_folder.CURVE, run_folder.DESCRIPTION)
        fetched = {file: shared.read(file) for file in files}
        if any(data != local.read(file) for file, data in fetched.items()):
            replacement.replace_files(local, fetched)

    def _collect(self, name: str) -> None:
        local, asked = self._local / name, self.ledger.runs[name]
        if self._writer:
            replacement.complete(local)
        if self.ledger.storage and not run_folder.is_finished(local, asked):
            self._fetch_run(name)
        description, summary = run_folder.read_description(local), run_folder.read_json(local, run_folder.SUMMARY)
        self._stages[name] = "started" if description else None
        if description and summary:
            self.results[name] = Result(description, summary)
            if not run_folder.extends(description, asked):
                self._stages[name] = "finished"
                local.remove(FAILURE)
        else:
            self.results.pop(name, None)
        if cause := local.read(FAILURE):
            self.causes[name] = cause.decode(errors="replace").strip()
        else:
            self.causes.pop(name, None)

    def row(self, name: str) -> dict[str, Any]:
        """Return the run's row of results.csv, with any further keys of its summary."""
        listed, result = self.ledger.runs[name], self.results.get(name)
        row = identity(result.description if result else listed, listed) | {"run": name}
        if result:
            return row | result.summary | flattened(result.summary) | {"status": "finished"}
        return row | {
            "demonstrations": listed.get("demonstrations"),
            "status": "failed",
            "error": self.causes.get(name),
        }

    def status(self, name: str) -> str | None:
        """Return it in MLflow's words, or None for a run that has never started."""
        if name in self.results:
            return "FINISHED"
        if name in self.running:
            return "RUNNING"
        return "FAILED" if name in self.causes else "KILLED" if self._stages.get(name) else None

    @property
    def summaries(self) -> dict[str, dict[str, Any] | None]:
        """The summaries of the runs that have ended, with None for one that has failed without a result."""
        return dict.fromkeys(self.causes) | {name: result.summary for name, result in self.results.copy().items()}

    @property
    def unfinished(self) -> list[str]:
        return [name for name in self.wanted if self._stages.get(name) != "finished"]

    @property
    def failures(self) -> dict[str, str]:
        causes = self.causes.copy()
        return {name: causes[name] for name in self.wanted if name in causes}

    @property
    def uncertified(self) -> list[str]:
        """The finished runs in which no policy passed its test."""
        finished = [name for name in self.wanted if self._stages.get(name) == "finished"]
        return [name for name in finished if self.results[name].summary.get("certified") is False]

    @property
    def total(self) -> int:
        return len(self.wanted) + self.to_come

    @property
    def to_do(self) -> int:
        return len(self.unfinished) + self.to_come

    def add(self, runs: dict[str, Description]) -> None:
        """List a search's new runs. Other threads may be reading the old lists, so those are left as they are."""
        self.ledger.runs, self.wanted = self.ledger.runs | runs, [*self.wanted, *runs]
        self.to_come -= len(runs)
        self.save()

    def start(self, name: str) -> None:
        self.running[name] = {"progress": 0.0}
        if self.causes.pop(name, None):
            (self._local / name).remove(FAILURE)
            self.write_results()

    def end(self, name: str, failure: str | None = None) -> None:
        """Take in the outcome of a trial that has finished, failed or been interrupted."""
        if failure:
            (self._local / name).write(FAILURE, f"{scrubbed(without_credentials(failure))}\n".encode())
        self._collect(name)
        for table in (self.running, self.stalls, self.troubles):
            table.pop(name, None)
        self.write_results()

    def write_results(self) -> None:
        """Write one row for each run that has a result, or has failed without one."""
        rows = [self.row(name) for name in self.ledger.runs if name in self.results or name in self.causes]
        further = (column for result in self.results.values() for column in flattened(result.summary))
        write_csv(self.out / RESULTS, [*COLUMNS, *further], rows)

    def save(self) -> None:
        self.ledger.save(self.out)
        self.write_results()
