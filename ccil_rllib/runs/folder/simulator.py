"""The fingerprint that a run keeps of its simulator."""

import json

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.files import to_json
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.runs.folder import replacement, run_folder
from ccil_rllib.runs.folder.storage import Folder


def fingerprint_file(fingerprint: Fingerprint) -> bytes:
    return to_json(fingerprint.to_json()).encode()


def stored_fingerprint(folder: Folder) -> Fingerprint | None:
    """Runs from before fingerprints were taken have none."""
    if (data := replacement.read(folder, run_folder.FINGERPRINT)) is None:
        return None
    name = f"{folder}/{run_folder.FINGERPRINT}"
    try:
        stored = json.loads(data)
    except ValueError:
        raise UserError(f"{name} is damaged.") from None
    return Fingerprint.from_json(stored, name)


def simulator_changes(stored: Fingerprint, source: EnvSource) -> list[str]:
    """A simulator that has begun to fail cannot be shown to be the same."""
    now = Fingerprint.take(source, like=stored)
    if not (changes := stored.differences(now)) and now.failure and not stored.failure:
        raise TrainingError(f"The simulator {source.label} fails with {now.failure.rstrip('.')}.")
    return changes


def refuse_changes(changes: list[str], source: EnvSource) -> None:
    if changes:
        raise UserError(
            f"The simulator {source.label} has changed since this run began: {'; '.join(changes)}. What the run "
            "learned and proved is of the old one. Undo the change, or start a new run with another --out."
        )
