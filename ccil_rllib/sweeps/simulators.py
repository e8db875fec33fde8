"""Keeping all of a task's runs to one simulator, which is known by its fingerprint."""

import textwrap
from concurrent.futures import BrokenExecutor
from pathlib import Path

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, warn
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.processes import process_pool
from ccil_rllib.runs.folder.run_folder import CHECKPOINT, FINGERPRINT, SUMMARY
from ccil_rllib.runs.folder.simulator import fingerprint_file, stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.stalls import stall_seconds
from ccil_rllib.sweeps.folder.sweep_folder import RUNS, Ledger


def task_of(source: EnvSource) -> str:
    """Each set of corners has a fingerprint of its own, and so counts as a task."""
    return f"{source.label} {source.vary}"


def check_in_trial(expected: Fingerprint | None, own: Fingerprint) -> None:
    """A data file may change while a sweep runs, or differ from node to node."""
    if expected and (changes := expected.differences(own)):
        raise UserError(f"The simulator is not the one that the task's other runs have: {'; '.join(changes)}.")


def _take_apart(source: EnvSource, like: Fingerprint | None) -> Fingerprint | None:
    """A user's simulator that hangs or dies must not take the driver along. Its trials will meet that, and say so."""
    pool = process_pool(1)
    try:
        return pool.submit(Fingerprint.take, source, like).result(2 * stall_seconds())
    except (TimeoutError, BrokenExecutor):
        return None
    finally:
        pool.shutdown(kill_workers=True)


def checked_fingerprint(source: EnvSource, ledger: Ledger, out: Path) -> Fingerprint | None:
    """Return the task's fingerprint. A simulator that has changed is refused while runs that learned from it remain."""
    folders = dict.fromkeys([ledger.shared_folder(out) / RUNS, Folder.at(out) / RUNS])
    task = source.label, source.vary or None
    listed = [name for name, run in ledger.runs.items() if (run["env"], run["source"].get("vary") or None) == task]
    runs = [folder / name for name in listed for folder in folders]
    runs = [run for run in runs if run.has(SUMMARY) or run.has(CHECKPOINT)]
    stored = next(filter(None, map(stored_fingerprint, runs)), None)
    now = Fingerprint.take(source, stored) if source.built_in else _take_apart(source, stored)
    if stored and now and (changes := stored.differences(now)):
        names = textwrap.shorten(", ".join(dict.fromkeys(run.parts[-1] for run in runs)), 100)
        raise UserError(
            f"The simulator of {source.label} has changed since its runs were made: {'; '.join(changes)}. Undo the "
            f"change, choose another --out, or delete {names} from "
            f"{' and from '.join(map(str, folders))}."
        )
    if runs and now and not stored:
        warn(f"{source.label}: its earlier runs have no fingerprint, so the simulator is taken to be unchanged.")
        for run in runs:
            run.write(FINGERPRINT, fingerprint_file(now))
    return stored or now
