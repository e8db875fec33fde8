"""Where each run of a sweep stands. The driver alone writes the sweep's folder, from what trials put in storage."""

from pathlib import Path
from typing import Any

from ccil_rllib.records import run_folder
from ccil_rllib.records.credentials import without_credentials
from ccil_rllib.records.storage import Folder
from ccil_rllib.records.sweep_folder import RUNS, Ledger, read_description


class SweepState:
    def __init__(self, out: Path, ledger: Ledger, wanted: list[str]) -> None:
        self.out, self.ledger, self.wanted = out, ledger, wanted
        self.shared, self._local = ledger.shared_folder(out), Folder.at(out)
        self.summaries: dict[str, dict[str, Any]] = {}
        """A run that is now asked for more keeps its earlier one until it has a new one."""
        self.running: dict[str, dict[str, float]] = {}
        """The latest figures of each run that has a trial now."""
        self._started: set[str] = set()
        self._finished: set[str] = set()
        for name in ledger.runs:
            self._collect(name)

    def fetch(self, name: str, file: str) -> bool:
        """Copy one of a run's files from storage. False if it is not there."""
        local, data = self._local / RUNS / name, (self.shared / RUNS / name).read(file)
        if data is not None and self.ledger.storage and local.read(file) != data:
            local.write(file, data)
        return data is not None

    def _collect(self, name: str) -> None:
        local, shared, asked = self._local / RUNS / name, self.shared / RUNS / name, self.ledger.runs[name]
        if self.ledger.storage and not run_folder.is_finished(local, asked):
            has_result = shared.read(run_folder.SUMMARY) is not None
            for file in run_folder.FINAL_FILES if has_result else (run_folder.CURVE, run_folder.DESCRIPTION):
                if not self.fetch(name, file) and has_result:
                    local.remove(file)
        if read_description(local):
            self._started.add(name)
        if summary := local.read(run_folder.SUMMARY):
            self.summaries[name] = run_folder.parse_versioned(summary, f"{local}/{run_folder.SUMMARY}")
        if run_folder.is_finished(local, asked):
            self._finished.add(name)
            self.ledger.failures.pop(name, None)

    def status(self, name: str) -> str | None:
        """In MLflow's words. None for a run that has never started."""
        if name in self.running:
            return "RUNNING"
        if name in self.ledger.failures:
            return "FAILED"
        return "FINISHED" if name in self.summaries else "KILLED" if name in self._started else None

    @property
    def unfinished(self) -> list[str]:
        return [name for name in self.wanted if name not in self._finished]

    @property
    def failures(self) -> dict[str, str]:
        return {name: self.ledger.failures[name] for name in self.wanted if name in self.ledger.failures}

    @property
    def uncertified(self) -> list[str]:
        """The finished runs in which no policy passed its test."""
        return [n for n in self.wanted if n in self._finished and self.summaries[n].get("certified") is False]

    def start(self, name: str) -> None:
        self.running[name] = {"progress": 0.0}
        self._started.add(name)
        if self.ledger.failures.pop(name, None):
            self.save()

    def end(self, name: str, failure: str | None = None) -> None:
        """The run's trial is over: finished, failed or interrupted."""
        self._collect(name)
        if failure and name not in self._finished:
            self.ledger.failures[name] = without_credentials(failure)
            self.ledger.save(self.out)
        self.running.pop(name, None)
        self.ledger.write_results(self.out, self.summaries)

    def save(self) -> None:
        self.ledger.save(self.out)
        self.ledger.write_results(self.out, self.summaries)
