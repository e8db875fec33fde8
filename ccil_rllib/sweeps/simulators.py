"""Keeping all of a task's runs to one simulator, which is known by its fingerprint."""

import textwrap
from pathlib import Path

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, warn
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.runs.folder.run_folder import CHECKPOINT, FINGERPRINT, SUMMARY
from ccil_rllib.runs.folder.simulator import fingerprint_file, stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.sweep_folder import RUNS, Ledger


def task_of(source: EnvSource) -> str:
    """Each set of corners has a fingerprint of its own, and so counts as a task."""
    return f"{source.label} {source.vary}"


def check_in_trial(expected: Fingerprint, own: Fingerprint) -> None:
    """A data file may change while a sweep runs, or differ from node to node."""
    if changes := expected.differences(own):
        raise UserError(f"The simulator is not the one that the task's other runs have: {'; '.join(changes)}.")


def checked_fingerprint(source: EnvSource, ledger: Ledger, out: Path) -> Fingerprint:
    """Return the task's fingerprint. A simulator that has changed is refused while runs that learned from it remain."""
    folders = dict.fromkeys([ledger.shared_folder(out) / RUNS, Folder.at(out) / RUNS])
    task = source.label, source.vary or None
    listed = [name for name, run in ledger.runs.items() if (run["env"], run["source"].get("vary") or None) == task]
    runs = [folder / name for name in listed for folder in folders]
    runs = [run for run in runs if run.has(SUMMARY) or run.has(CHECKPOINT)]
    stored = next(filter(None, map(stored_fingerprint, runs)), None)
    if stored and (changes := stored.changes_in(source)):
        names = textwrap.shorten(", ".join(listed), 100)
        raise UserError(
            f"The simulator of {source.label} has changed since its runs were made: {'; '.join(changes)}. Undo the "
            f"change, choose another --out, or delete {names} from "
            f"{' and from '.join(map(str, folders))}."
        )
    fingerprint = stored or Fingerprint.take(source)
    if runs and not stored:
        warn(f"{source.label}: its earlier runs have no fingerprint, so the simulator is taken to be unchanged.")
        for run in runs:
            run.write(FINGERPRINT, fingerprint_file(fingerprint))
    return fingerprint
