"""Where each run of a sweep stands. The driver alone writes the sweep's folder, from what trials put in storage."""

from pathlib import Path
from typing import Any, NamedTuple

from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.credentials import without_credentials
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.sweep_folder import (
    FAILURE,
    RUNS,
    SIMULATORS,
    Ledger,
    read_description,
    recipe_version,
    simulator_file_of,
)


class Result(NamedTuple):
    description: dict[str, Any]
    summary: dict[str, Any]


class SweepState:
    def __init__(self, out: Path, ledger: Ledger, wanted: list[str], writer: bool = True) -> None:
        """Without `writer` another command has the folder, and may be putting results into place."""
        self.out, self.ledger, self.wanted, self._writer = out, ledger, wanted, writer
        self.shared, self._local = ledger.shared_folder(out), Folder.at(out)
        self.results: dict[str, Result] = {}
        """A run that is now asked for more keeps its earlier one until it has a new one, even if that fails."""
        self.running: dict[str, dict[str, float]] = {}
        """The latest figures of each run that has a trial now."""
        self.stalls: dict[str, tuple[float, str]] = {}
        """For how many seconds each trial that hangs has been in one call, and where."""
        self.deaths: dict[str, str] = {}
        """How the process ended, for each trial that is being started again."""
        self.to_come = 0
        """How many runs a search has yet to suggest."""
        self._started: set[str] = set()
        self._finished: set[str] = set()
        self.read()

    def read(self) -> None:
        """Look at every run's folder afresh."""
        for name in self.ledger.runs:
            self._collect(name)
            if self.ledger.version > 1 and not (self.out / RUNS / name / FAILURE).exists():
                self.ledger.failures.pop(name, None)

    def fetch(self, name: str, file: str) -> bool:
        """Copy one of a run's files from storage. False if it is not there."""
        local, data = self._local / RUNS / name, (self.shared / RUNS / name).read(file)
        if data is not None and self.ledger.storage and local.read(file) != data:
            local.write(file, data)
        return data is not None

    def fetch_curve(self, name: str) -> None:
        """Not that of a run that began again in storage, while the folder has the result of its former attempt."""
        if self.ledger.storage and (name not in self.results or (self.shared / RUNS / name).has(run_folder.SUMMARY)):
            self.fetch(name, run_folder.CURVE)

    def _fetch_run(self, name: str) -> None:
        local, shared = self._local / RUNS / name, self.shared / RUNS / name
        files: tuple[str, ...] = run_folder.FINAL_FILES
        replacement.complete(shared)
        if not shared.has(run_folder.SUMMARY):
            files = () if local.has(run_folder.SUMMARY) else (run_folder.CURVE, run_folder.DESCRIPTION)
        fetched = {file: shared.read(file) for file in files}
        if any(data != local.read(file) for file, data in fetched.items()):
            replacement.replace_files(local, fetched)
        file = simulator_file_of(self.ledger.runs[name])
        if files and not (self._local / SIMULATORS).has(file) and (data := (self.shared / SIMULATORS).read(file)):
            (self._local / SIMULATORS).write(file, data)

    def _collect(self, name: str) -> None:
        local, asked = self._local / RUNS / name, self.ledger.runs[name]
        if self._writer:
            replacement.complete(local)
        if self.ledger.storage and not run_folder.is_finished(local, asked):
            self._fetch_run(name)
        description, data = read_description(local), replacement.read(local, run_folder.SUMMARY)
        (self._started.add if description else self._started.discard)(name)
        if description and data:
            summary = run_folder.parse_versioned(data, f"{local}/{run_folder.SUMMARY}")
            self.results[name] = Result(description, {"recipe_version": recipe_version(description)} | summary)
        else:
            self.results.pop(name, None)
        if run_folder.is_finished(local, asked):
            self._finished.add(name)
            self._forget_failure(name)
        else:
            self._finished.discard(name)

    def _forget_failure(self, name: str) -> bool:
        if failed := self.ledger.failures.pop(name, None) is not None:
            (self._local / RUNS / name).remove(FAILURE)
        return failed

    @property
    def summaries(self) -> dict[str, dict[str, Any]]:
        return {name: result.summary for name, result in self.results.copy().items()}

    def status(self, name: str) -> str | None:
        """In MLflow's words. None for a run that has never started."""
        if name in self.results:
            return "FINISHED"
        if name in self.running:
            return "RUNNING"
        return "FAILED" if name in self.ledger.failures else "KILLED" if name in self._started else None

    @property
    def unfinished(self) -> list[str]:
        return [name for name in self.wanted if name not in self._finished]

    @property
    def failures(self) -> dict[str, str]:
        causes = self.ledger.failures.copy()
        return {name: causes[name] for name in self.wanted if name in causes}

    @property
    def uncertified(self) -> list[str]:
        """The finished runs in which no policy passed its test."""
        return [n for n in self.wanted if n in self._finished and self.results[n].summary.get("certified") is False]

    def finished_of(self, env: str) -> list[Path]:
        """Those with a trained policy."""
        runs = self.ledger.runs
        return [self.out / RUNS / n for n in self.results if runs[n]["env"] == env and not runs[n].get("baseline")]

    def add(self, runs: dict[str, dict[str, Any]]) -> None:
        """New runs, by their descriptions. Other threads may be reading the old lists."""
        self.ledger.runs, self.wanted = self.ledger.runs | runs, [*self.wanted, *runs]
        self.to_come -= len(runs)
        self.save()

    @property
    def total(self) -> int:
        return len(self.wanted) + self.to_come

    def start(self, name: str) -> None:
        self.running[name] = {"progress": 0.0}
        if self._forget_failure(name):
            self.save()

    def end(self, name: str, failure: str | None = None) -> None:
        """The run's trial is over: finished, failed or interrupted."""
        self._collect(name)
        if failure and name not in self._finished:
            self.ledger.failures[name] = without_credentials(failure)
            self.ledger.save(self.out)
        self.running.pop(name, None)
        self.stalls.pop(name, None)
        self.deaths.pop(name, None)
        self.ledger.write_results(self.out, self.summaries)

    def save(self) -> None:
        self.ledger.save(self.out)
        self.ledger.write_results(self.out, self.summaries)
