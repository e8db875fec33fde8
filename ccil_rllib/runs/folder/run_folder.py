"""The files of one run, and how to read them."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ccil_rllib.errors import UserError
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.runs.folder import replacement
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.settings.common import OF_THE_PROBLEM
from ccil_rllib.settings.recipes import behaviour_version

VERSION = 1
DESCRIPTION = "run.json"
"""What was asked for: environment, method, seed, every setting and the demonstrations' hash."""
CHECKPOINT = "checkpoint.npz"
EARLIER_CHECKPOINT = "checkpoint.earlier-recipe.npz"
"""Only a run that went on under a later recipe has it: its checkpoint as the earlier release left it."""
RECORDING = "demonstrations.npz"
"""Only a run that recorded its own log of an expert has it."""
CURVE = "curve.csv"
"""One row per iteration, up to the checkpoint."""
SUMMARY = "summary.json"
"""A run that has it is finished. While it is extended, only its checkpoint and curve change."""
CERTIFICATE, CERTIFICATE_PAGE, CERTIFICATE_EPISODES = "certificate.json", "certificate.html", "certificate.csv"
CERTIFICATE_FILES: tuple[str, ...] = CERTIFICATE_EPISODES, CERTIFICATE_PAGE, CERTIFICATE
"""Only a certified run has these."""
FINGERPRINT = "fingerprint.json"
"""How the simulator behaved when the run began."""
REFUTATION = "refutation.json"
"""Episodes of `ccil evaluate` that broke a certificate's bound."""
REFERENCE, RESEMBLANCE_PLOT = "yardstick.npz", "resemblance.png"
"""What resemblance is measured against, and the signals in which the policy differs most."""
FINAL_FILES = (
    CURVE,
    REFERENCE,
    RESEMBLANCE_PLOT,
    FINGERPRINT,
    POLICY_FILE,
    *CERTIFICATE_FILES,
    SUMMARY,
    DESCRIPTION,
)
"""What a finished run may have besides its checkpoint, in the order of writing."""

EXTENDING = "steps", "max_updates", "certify", "certify_form", "max_episode_cost", "metrics"
"""The settings in which a command may ask more of a stored run."""
_NOT_COMPARED = (
    "version", "workers", "source", "package_version", "steps_given", "ended_at", "settings", "given", "plan",
    "recipe_version", "began_with", "recorded_here",
)  # fmt: skip
_CALLED = {
    "code": "its file has been edited: the code's digest",
    "expert": "the expert's digest",
    "started_from": "the digest of the policy that it starts from",
}
_VALIDATED = "validation_return", "validation_cost", "exam_return", "exam_cost"
_BEFORE_THEY_WERE_STORED: dict[str, Any] = {
    "env_args": {},
    "episode_limits": {},
    "further_costs": [],
    "certify": False,
    "max_episode_cost": None,
    "metrics": [],
    "memory": False,
    "vary": None,
    "expert": None,
    "started_from": None,
}

RESULT_COLUMNS = [
    "env", "method", "seed", "recipe", "env_steps", "train_seconds", "return", "cost", "expert_return",
    "expert_cost", "r_pen", "r_rec", "cost_violation", "cost_rate", "resemblance",
]  # fmt: skip


def parse_versioned(data: bytes, name: object, version: int = VERSION) -> dict[str, Any]:
    """A JSON file of ours. `name` is what error messages call it."""
    try:
        content = json.loads(data)
        found = int(content["version"])
    except (ValueError, KeyError, TypeError):
        raise UserError(f"{name} was not written by ccil-rllib, or it is damaged.") from None
    if found > version:
        raise UserError(f"{name} has format version {found}. Upgrade ccil-rllib to read it.")
    return content


def _changes(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """The stored and the wanted value of each key that differs. A key that one of them lacks does not."""
    old = {**_BEFORE_THEY_WERE_STORED, **stored, **stored.get("settings", {})}
    new = json.loads(json.dumps({**wanted, **wanted.get("settings", {})}))
    if new.get("steps_given") and "ended_at" in old:  # it chose its own length, so its `steps` was only a cap
        old["steps"] = old["ended_at"]
    compared = (key for key in old if key in new and key not in (*_NOT_COMPARED, *_not_asked_for(stored, wanted)))
    return {key: (old[key], new[key]) for key in compared if old[key] != new[key]}


def _not_asked_for(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> set[str]:
    """The settings that may change though the user changed nothing: those that both plans chose, or, where the
    recipe has changed, all of its own that are not given now."""
    versions = {
        behaviour_version(run.get("method", ""), run.get("recipe", ""), run.get("recipe_version", 1))
        for run in (stored, wanted)
    }
    if len(versions) > 1:
        return set(wanted.get("settings", ())) - set(wanted.get("given", ())) - OF_THE_PROBLEM
    return set(stored.get("plan", ())) & set(wanted.get("plan", ()))


def _asks_more(key: str, old: Any, new: Any) -> bool:
    return key in EXTENDING and (key in ("certify_form", "max_episode_cost", "metrics") or new > old)


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Why two descriptions are not of the same run. To ask more of a run is no difference."""
    changes = _changes(stored, wanted).items()
    said = ((_CALLED.get(key, key), old, new) for key, (old, new) in changes if not _asks_more(key, old, new))
    return [f"{what} was {old}, and is now {new}" for what, old, new in said]


def extends(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    """More steps are wanted, or a certificate, or a verdict under another bound, or other metrics."""
    return any(_asks_more(key, *values) for key, values in _changes(stored, wanted).items())


def is_finished(folder: Folder, wanted: Mapping[str, Any]) -> bool:
    stored = folder.read(DESCRIPTION)
    if stored is None or folder.read(SUMMARY) is None or replacement.pending(folder):
        return False
    return not extends(parse_versioned(stored, f"{folder}/{DESCRIPTION}"), wanted)


def read_curve(folder: Path) -> list[dict[str, float]]:
    """Empty before the first checkpoint. A row lacks the figures that its iteration did not have."""
    if not (folder / CURVE).exists():
        return []
    rows = csv.DictReader((folder / CURVE).read_text().splitlines())
    return [{name: float(value) for name, value in row.items() if value} for row in rows]


def validated(curve: list[dict[str, float]]) -> list[dict[str, float]]:
    """The rows that have a validation, with its return and costs in place of the exploring policy's. Without any, all.

    Earlier releases called it an exam.
    """
    found = [{key.split("_", 1)[1]: row[key] for key in row if key.startswith(_VALIDATED)} for row in curve]
    return [row | figures for row, figures in zip(curve, found, strict=True) if figures] or curve


def curve_step(row: dict[str, float]) -> int:
    """Curves run against environment steps. BC takes none, so its updates stand in."""
    return int(row["env_steps"] or row["updates"])


def _read_result(folder: Path, name: str) -> dict[str, Any]:
    if (data := replacement.read(Folder.at(folder), name) if folder.is_dir() else None) is None:
        raise UserError(f"{folder} is not a finished run's folder: it has no {name}.")
    return parse_versioned(data, folder / name)


def read_summary(folder: Path) -> dict[str, Any]:
    return _read_result(folder, SUMMARY)


def read_finished(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """A run's description and summary."""
    if (folder / "sweep.json").exists():
        raise UserError(f"{folder} is a sweep. Give one of the folders in {folder / 'runs'}.")
    return _read_result(folder, DESCRIPTION), read_summary(folder)


def costliest_of(summary: Mapping[str, Any]) -> dict[str, float]:
    """The most that an episode of the run has cost. Earlier releases knew it only of the last evaluation."""
    return {
        name: cost.get("costliest_seen", cost["costliest_episode"]) for name, cost in summary.get("costs", {}).items()
    }


def read_refutation(folder: Folder) -> dict[str, float]:
    """The most that an episode has cost, for each cost whose bound was found broken after the run had finished."""
    data = folder.read(REFUTATION)
    return {} if data is None else parse_versioned(data, f"{folder}/{REFUTATION}").get("costliest", {})
