"""Keeping all of a task's runs to one simulator. The first trial stores its fingerprint, and the rest must match it."""

import json
import zlib
from pathlib import Path

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.files import slug
from ccil_rllib.play.inspection.fingerprint import VERSION, Fingerprint
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.simulator import fingerprint_file, stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.sweep_folder import RUNS, SIMULATORS, Description, Ledger

_RUNS_NAMED = 3


def simulator_file(run: Description) -> str:
    """Return the name of the fingerprint of the run's task. Each set of corners has a fingerprint of its own."""
    vary = run["source"].get("vary")
    name = run["env"] + (json.dumps(vary) if vary else "")
    return f"{slug(run['env'])}-{zlib.crc32(name.encode()):08x}.json"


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
    shared = ledger.shared_folder(out)
    folders = dict.fromkeys([shared / RUNS, Folder.at(out) / RUNS])
    runs = [folder / name for name, run in ledger.runs.items() if simulator_file(run) == file for folder in folders]
    runs = [run for run in runs if run.has(run_folder.SUMMARY) or run.has(run_folder.CHECKPOINT)]
    if not runs:
        (shared / SIMULATORS).remove(file)
        return None
    remaining = list(dict.fromkeys(run.parts[-1] for run in runs))
    stored = _read(shared, file) or next(filter(None, map(stored_fingerprint, runs)), None)
    if stored and (changes := stored.changes_in(source)):
        more = f" and {len(remaining) - _RUNS_NAMED} more" * (len(remaining) > _RUNS_NAMED)
        places = " and from ".join(map(str, folders))
        raise UserError(
            f"The simulator of {source.label} has changed since its runs were made: {'; '.join(changes)}. Undo the "
            f"change, choose another --out, or delete {', '.join(remaining[:_RUNS_NAMED])}{more} from {places}."
        )
    if not (shared / SIMULATORS).has(file):
        (shared / SIMULATORS).write(file, fingerprint_file(stored or Fingerprint.take(source)))
    if stored or source.task:
        return None
    return f"{source.label}: its earlier runs have no fingerprint, so the simulator is taken to be unchanged."
