"""Keeping all of a task's runs to one simulator. The first trial stores its fingerprint, and the rest must match it."""

import itertools
from pathlib import Path

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection.fingerprint import VERSION, Fingerprint
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.simulator import fingerprint_file, stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.sweep_folder import RUNS, SIMULATORS, Ledger
from ccil_rllib.sweeps.folder.sweep_status import simulator_file

_RUNS_NAMED = 3


def _read(folder: Folder, file: str) -> Fingerprint | None:
    data, name = (folder / SIMULATORS).read(file), f"{folder}/{SIMULATORS}/{file}"
    return Fingerprint.from_json(run_folder.parse_versioned(data, name, VERSION), name) if data else None


def check_in_trial(file: str, shared: Folder, own: Fingerprint) -> None:
    """Compare a run's fingerprint with its task's, which is in `file`, or store the first one there.

    A data file may change while a sweep runs, or differ from node to node.
    """
    stored = _read(shared, file)
    if not stored:
        (shared / SIMULATORS).write(file, fingerprint_file(own))
    elif changes := stored.differences(own):
        raise UserError(f"The simulator is not the one that the task's other runs have: {'; '.join(changes)}.")


def check_simulator(file: str, source: EnvSource, ledger: Ledger, out: Path) -> str | None:
    """Refuse a task whose simulator has changed while runs that learned from the old one remain. Returns any note."""
    folders = list(dict.fromkeys([ledger.shared_folder(out), Folder.at(out)]))
    learned = list(itertools.product(folders, (run_folder.SUMMARY, run_folder.CHECKPOINT)))
    names = [name for name, run in ledger.runs.items() if simulator_file(run) == file]
    remaining = [name for name in names if any((folder / RUNS / name).has(kept) for folder, kept in learned)]
    if not remaining:
        for folder in folders:
            (folder / SIMULATORS).remove(file)
        return None
    of_task = (_read(folder, file) for folder in folders)
    of_runs = (stored_fingerprint(folder / RUNS / name) for name in remaining for folder in folders)
    stored = next(filter(None, itertools.chain(of_task, of_runs)), None)
    if stored and (changes := stored.changes_in(source)):
        more = f" and {len(remaining) - _RUNS_NAMED} more" * (len(remaining) > _RUNS_NAMED)
        places = " and from ".join(str(folder / RUNS) for folder in folders)
        raise UserError(
            f"The simulator of {source.label} has changed since its runs were made: {'; '.join(changes)}. Undo the "
            f"change, choose another --out, or delete {', '.join(remaining[:_RUNS_NAMED])}{more} from {places}."
        )
    if not (folders[0] / SIMULATORS).has(file):
        (folders[0] / SIMULATORS).write(file, fingerprint_file(stored or Fingerprint.take(source)))
    if stored or source.task:
        return None
    return f"{source.label}: its earlier runs have no fingerprint, so the simulator is taken to be unchanged."
