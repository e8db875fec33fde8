"""Keeping all of a task's runs to one simulator. The first trial stores its fingerprint, and the rest must match it."""

import multiprocessing
import signal
import tempfile
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path

import cloudpickle

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection.fingerprint import VERSION, Fingerprint
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.simulator import fingerprint_file, stored_fingerprint
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.stalls import Watch, read_watch
from ccil_rllib.sweeps.folder.sweep_folder import RUNS, SIMULATORS, Ledger, simulator_file, simulator_file_of

_LEARNED = run_folder.SUMMARY, run_folder.CHECKPOINT


def _of_task(source: EnvSource, shared: Folder, take: Callable[[], Fingerprint]) -> Fingerprint | None:
    """The task's stored fingerprint. If it has none yet, it is given one from `take`."""
    folder, file = shared / SIMULATORS, simulator_file(source.label, source.vary)
    if (stored := folder.read(file)) is None:
        folder.write(file, fingerprint_file(take()))
        return None
    return Fingerprint.from_json(run_folder.parse_versioned(stored, f"{folder}/{file}", VERSION), f"{folder}/{file}")


def _changes(source: EnvSource, shared: Folder) -> list[str]:
    stored = _of_task(source, shared, lambda: Fingerprint.take(source))
    return stored.changes_in(source) if stored else []


def check_in_trial(source: EnvSource, shared: Folder, name: str) -> None:
    """Once the run has taken its own. A data file may change while a sweep runs, or differ from node to node."""
    own = stored_fingerprint(shared / RUNS / name)
    if own and (stored := _of_task(source, shared, lambda: own)) and (changes := stored.differences(own)):
        raise UserError(f"The simulator is not the one that the task's other runs have: {'; '.join(changes)}.")


def _answer(pipe: Connection, job: bytes, watched: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    Watch(watched)
    try:
        pipe.send(_changes(*cloudpickle.loads(job)))
    except UserError as error:
        pipe.send(error)


def _changes_from_afar(source: EnvSource, shared: Folder) -> list[str]:
    """A user's simulator that hangs or dies must not take the driver along. Its trials will meet that, and say so."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with ours, tempfile.TemporaryDirectory() as scratch:
        watched = Path(scratch, "watch")
        process = context.Process(target=_answer, args=(theirs, cloudpickle.dumps((source, shared)), watched))
        process.start()
        theirs.close()
        try:
            while not ours.poll(0.5):
                if read_watch(watched)[1]:
                    return []
            answer = ours.recv()
        except EOFError:
            return []
        finally:
            process.kill()
            process.join()
    if isinstance(answer, UserError):
        raise answer
    return answer


def check_simulator(source: EnvSource, ledger: Ledger, out: Path) -> str | None:
    """Refuse a task whose simulator has changed while runs that learned from the old one remain. Returns any note."""
    local, shared, file = Folder.at(out), ledger.shared_folder(out), simulator_file(source.label, source.vary)
    remaining = [
        name
        for name, run in ledger.runs.items()
        if simulator_file_of(run) == file
        and any((folder / RUNS / name).has(kept) for folder in (local, shared) for kept in _LEARNED)
    ]
    if not remaining:
        for folder in (local, shared):
            (folder / SIMULATORS).remove(file)
        return None
    stored = (shared / SIMULATORS).read(file)
    own = ((folder / RUNS / name).read(run_folder.FINGERPRINT) for name in remaining for folder in (local, shared))
    if stored is None and (stored := (local / SIMULATORS).read(file) or next(filter(None, own), None)):
        (shared / SIMULATORS).write(file, stored)
    if changes := (_changes if source.task else _changes_from_afar)(source, shared):
        raise UserError(
            f"The simulator of {source.label} has changed since its runs were made: {'; '.join(changes)}. "
            f"Undo the change, choose another --out, or delete {ledger.places(remaining, out)}."
        )
    if stored or source.task:
        return None
    return f"{source.label}: its earlier runs have no fingerprint, so the simulator is taken to be unchanged."
