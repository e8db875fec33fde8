"""Where each run of a sweep stands. The driver alone writes the sweep's folder, from what trials put in storage."""

from pathlib import Path
from typing import Any

from ccil_rllib.files import write_bytes
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.records import run_folder
from ccil_rllib.records.sweep_folder import RUNS, Ledger


class SweepState:
    def __init__(self, out: Path, ledger: Ledger, wanted: list[str]) -> None:
        self.out, self.ledger, self.wanted = out, ledger, wanted
        self.shared = ledger.shared_folder(out)
        self.summaries: dict[str, dict[str, Any]] = {}
        self.running: dict[str, dict[str, float]] = {}
        """The latest figures of each run that has a trial now."""
        self._started: set[str] = set()
        for name in ledger.runs:
            self._collect(name)

    def fetch(self, name: str, file: str) -> bool:
        """Copy one of a run's files from storage. False if the run does not have it."""
        local = self.out / RUNS / name / file
        if self.ledger.storage and not (local.parent / run_folder.SUMMARY).exists():
            data = (self.shared / RUNS / name).read(file)
            if data is not None and (not local.exists() or local.read_bytes() != data):
                write_bytes(local, data)
        return local.exists()

    def _collect(self, name: str) -> None:
        summary = self.out / RUNS / name / run_folder.SUMMARY
        if not self.fetch(name, run_folder.DESCRIPTION):
            return
        finished = summary.exists() or (self.shared / RUNS / name).read(run_folder.SUMMARY) is not None
        for file in (run_folder.CURVE, POLICY_FILE, run_folder.SUMMARY) if finished else (run_folder.CURVE,):
            self.fetch(name, file)
        if finished:
            self.summaries[name] = run_folder.parse_versioned(summary.read_bytes(), summary)
            self.ledger.failures.pop(name, None)
        self._started.add(name)

    def status(self, name: str) -> str | None:
        """In MLflow's words. None for a run that has never started."""
        if name in self.summaries:
            return "FINISHED"
        if name in self.running:
            return "RUNNING"
        return "FAILED" if name in self.ledger.failures else "KILLED" if name in self._started else None

    @property
    def unfinished(self) -> list[str]:
        return [name for name in self.wanted if name not in self.summaries]

    @property
    def failures(self) -> dict[str, str]:
        return {name: self.ledger.failures[name] for name in self.wanted if name in self.ledger.failures}

    def start(self, name: str) -> None:
        self.running[name] = {"progress": 0.0}
        self._started.add(name)
        if self.ledger.failures.pop(name, None):
            self.save()

    def end(self, name: str, failure: str | None = None) -> None:
        """The run's trial is over: finished, failed or interrupted."""
        self._collect(name)
        if failure and name not in self.summaries:
            self.ledger.failures[name] = failure
            self.ledger.save(self.out)
        self.running.pop(name, None)
        self.ledger.write_results(self.out, self.summaries)

    def save(self) -> None:
        self.ledger.save(self.out)
        self.ledger.write_results(self.out, self.summaries)
