"""The files of one run, and how to read them."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ccil_rllib.errors import UserError
from ccil_rllib.migrations.recipes import behaviour_of
from ccil_rllib.migrations.runs import upgraded_column, upgraded_description
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.runs.folder import replacement
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.settings.common import OF_THE_PROBLEM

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

_TERMS = "certify_form", "max_episode_cost", "metrics", "require"
EXTENDING = "steps", "max_updates", "certify", *_TERMS
"""The settings in which a command may ask more of a stored run: the first three by growing, and terms by changing."""
_NOT_COMPARED = (
    "version", "workers", "source", "package_version", "steps_given", "ended_at", "settings", "given", "plan",
    "recipe_version", "began_with", "recorded_here", "cost",
)  # fmt: skip
_CALLED = {
    "code": "its file has been edited: the code's digest",
    "expert": "the expert's digest",
    "started_from": "the digest of the policy that it starts from",
}
_VALIDATED = "validation_return", "validation_cost"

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


def read_json(folder: Folder, name: str) -> dict[str, Any] | None:
    """One of a run's JSON files, as it stands or is about to be replaced. None if there is none."""
    data = replacement.read(folder, name)
    return None if data is None else parse_versioned(data, f"{folder}/{name}")


def read_description(folder: Folder) -> dict[str, Any] | None:
    stored = read_json(folder, DESCRIPTION)
    return stored and upgraded_description(stored)


def _changes(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """The stored and the wanted value of each key that differs. A key that one of them lacks does not."""
    stored, wanted = upgraded_description(stored), upgraded_description(json.loads(json.dumps(wanted)))
    old, new = stored | stored["settings"], wanted | wanted["settings"]
    if new.get("steps_given") and "ended_at" in old:  # it chose its own length, so its `steps` was only a cap
        old["steps"] = old["ended_at"]
    for key, undecided in (("memory", False), ("evaluation_episodes", 50)):  # None leaves these to the run
        if new[key] is None and old[key] == undecided:
            del new[key]
    skipped = {*_NOT_COMPARED, *_not_asked_for(stored, wanted)}
    return {key: (old[key], new[key]) for key in old if key in new and key not in skipped and old[key] != new[key]}


def _not_asked_for(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> set[str]:
    """The settings that may change though the user changed nothing: those that both plans chose, or, where the
    recipe has changed, all of its own that are not given now."""
    if behaviour_of(stored) != behaviour_of(wanted):
        return set(wanted["settings"]) - set(wanted["given"]) - OF_THE_PROBLEM
    return set(stored["plan"]) & set(wanted["plan"])


def _asks_more(key: str, old: Any, new: Any) -> bool:
    return key in _TERMS or (key in EXTENDING and new > old)


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Why two descriptions are not of the same run. To ask more of a run is no difference."""
    changes = _changes(stored, wanted).items()
    said = ((_CALLED.get(key, key), old, new) for key, (old, new) in changes if not _asks_more(key, old, new))
    return [f"{what} was {old}, and is now {new}" for what, old, new in said]


def extends(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    """More steps are wanted, or a certificate, or a verdict on other terms."""
    return any(_asks_more(key, *values) for key, values in _changes(stored, wanted).items())


def needs_training(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    """False if a finished run only has to be judged again. For a certificate on other terms, training may go on."""
    judged_only = {"metrics"} if wanted["settings"]["certify"] else set(_TERMS)
    return not _changes(stored, wanted).keys() <= judged_only


def on_new_terms(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """The description of a run that was judged again. All that it says of the training stays."""
    settings = stored["settings"] | {key: wanted["settings"][key] for key in _TERMS}
    return {**stored, "settings": settings, "given": wanted["given"]}


def is_finished(folder: Folder, wanted: Mapping[str, Any]) -> bool:
    stored = read_description(folder)
    return bool(stored and folder.has(SUMMARY) and not folder.has(replacement.PENDING) and not extends(stored, wanted))


def curve_row(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {upgraded_column(name): value for name, value in stored.items()}


def read_curve(folder: Path) -> list[dict[str, float]]:
    """Empty before the first checkpoint. A row lacks the figures that its iteration did not have."""
    if not (folder / CURVE).exists():
        return []
    rows = csv.DictReader((folder / CURVE).read_text().splitlines())
    return [curve_row({name: float(value) for name, value in row.items() if value}) for row in rows]


def validated(curve: list[dict[str, float]]) -> list[dict[str, float]]:
    """The validated rows, with that return and cost in place of the exploring policy's. If there are none, all."""
    return [
        row | {key.removeprefix("validation_"): row[key] for key in row if key.startswith(_VALIDATED)}
        for row in curve
        if "validation_cost" in row
    ] or curve


def curve_step(row: dict[str, float]) -> int:
    """Curves run against environment steps. BC takes none, so its updates stand in."""
    return int(row["env_steps"] or row["updates"])


def _read_result(folder: Path, name: str) -> dict[str, Any]:
    content = read_json(Folder.at(folder), name) if folder.is_dir() else None
    if content is None:
        raise UserError(f"{folder} is not a finished run's folder: it has no {name}.")
    return content


def read_summary(folder: Path) -> dict[str, Any]:
    return _read_result(folder, SUMMARY)


def read_finished(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """A run's description and summary."""
    if (folder / "sweep.json").exists():
        raise UserError(f"{folder} is a sweep. Give one of the folders in {folder / 'runs'}.")
    return upgraded_description(_read_result(folder, DESCRIPTION)), read_summary(folder)


def costliest_of(summary: Mapping[str, Any]) -> dict[str, float]:
    """The most that an episode of the run has cost. Earlier releases knew it only of the last evaluation."""
    return {
        name: cost.get("costliest_seen", cost["costliest_episode"]) for name, cost in summary.get("costs", {}).items()
    }


def read_refutation(folder: Folder) -> dict[str, float]:
    """The most that an episode has cost, for each cost whose bound was found broken after the run had finished."""
    return (read_json(folder, REFUTATION) or {}).get("costliest", {})


def highest(*costs: Mapping[str, float]) -> dict[str, float]:
    """The largest value that any of these has for each name."""
    return dict(sorted(pair for each in costs for pair in each.items()))
