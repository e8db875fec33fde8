"""The page that follows a sweep: each run's state, the curves so far, and the failures."""

import datetime
import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ccil_rllib.files import write_text
from ccil_rllib.reports.pages import TEMPLATES
from ccil_rllib.reports.palette import COLOURS, places_of
from ccil_rllib.runs.folder.run_folder import CURVE, read_curve
from ccil_rllib.settings.methods import METHODS
from ccil_rllib.sweeps.folder.sweep_folder import LIVE_PAGE, RUNS
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.sweeps.tracking.store import RANKINGS
from ccil_rllib.text import figure

_DRAWN, _MOST_POINTS, _WIDTH, _HEIGHT = ("return", "cost", "lambda"), 40, 300, 150
Curves = dict[str, np.ndarray]
"""Each figure's points have the shape (N, 2): the steps, and the value."""


@functools.lru_cache(2**15)
def _curves(folder: Path, changed: int) -> Curves:
    """Return a run's figures and limits, each as the means over a few spans. It is read again once it has `changed`."""
    points: dict[str, list] = {}
    for row in read_curve(folder):
        for name, value in row.items():
            if name.partition("/")[0] in (*_DRAWN, "limit") and row["env_steps"] and math.isfinite(value):
                points.setdefault(name, []).append((row["env_steps"], value))
    curves = {}
    for name, own in points.items():
        starts = np.arange(0, len(own), math.ceil(len(own) / _MOST_POINTS))
        curves[name] = np.add.reduceat(own, starts) / np.diff([*starts, len(own)])[:, None]
    return curves


def _chart(name: str, runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Return one figure of a task's runs, in the coordinates of its picture."""
    runs, limit = [run for run in runs if name in run["curves"]], name.replace("cost", "limit", 1)
    limits = {float(f"{run['curves'][limit][-1, 1]:.6g}") for run in runs if limit != name and limit in run["curves"]}
    steps, values = np.concatenate([run["curves"][name] for run in runs]).T
    low, high = min([values.min(), *limits]), max([values.max(), *limits])
    scale, origin = np.array([_WIDTH / steps.max(), -_HEIGHT / (high - low or 1)]), np.array([0, high])
    lines = [(run, " ".join(map(str, ((run["curves"][name] - origin) * scale).astype(int).flat))) for run in runs]
    return {
        "title": name.replace("lambda", "λ", 1).replace("/", " ", 1),
        "labels": {run["label"] for run in runs},
        "lines": lines,
        "levels": {level: round((level - high) * scale[1]) for level in limits},
        "low": low,
        "high": high,
        "steps": steps.max(),
    }


def _run(state: SweepState, name: str, troubles: Mapping[str, str]) -> dict[str, Any]:
    """Return what the page shows of a run."""
    folder = state.out / RUNS / name
    row, figures = state.row(name), state.running.get(name)
    if figures:
        shown = (
            "stalled" if name in troubles else "running",
            f"{figures['progress']:.0%}",
            troubles.get(name, "running"),
        )
    elif name in state.causes:
        shown = "failed", "×", "failed"
    elif name in state.results:
        merit = next((f"{row[key]:.2f}" for key in RANKINGS if row.get(key) is not None), "✓")
        shown = "finished" if row.get("passed") is False else "passed", merit, row["failures"] or "finished"
    else:
        shown = "", "·", "to do"
    try:
        curves = _curves(folder, (folder / CURVE).stat().st_mtime_ns)
    except (OSError, ValueError, TypeError):  # it has none yet, or a damaged one
        curves = {}
    method = METHODS[row["method"]].title if row["method"] in METHODS else row["method"]
    label = method if row["purpose"] else f"{method} {row['variant']}".strip()
    return dict(zip(("state", "text", "about"), shown, strict=True), name=name, label=label, curves=curves)


def write_live_page(state: SweepState, summary: str = "", troubles: Mapping[str, str] = {}) -> None:
    """`summary` is the line of counts and the time left, and is empty once the sweep has stopped."""
    tasks: dict[str, list] = {}
    curves = {}
    for name, listed in state.ledger.runs.items():
        tasks.setdefault(listed["env"], []).append(_run(state, name, troubles))
    for env, runs in tasks.items():
        names = sorted({name for run in runs for name in run["curves"]})
        of_kinds = ([name for name in names if name.partition("/")[0] == kind] for kind in _DRAWN)
        # With several costs, each has a figure of its own, and the plain one is that of the worst.
        curves[env] = [_chart(name, runs) for own in of_kinds for name in own if "/" in name or len(own) == 1]
    labels = list(dict.fromkeys(run["label"] for runs in tasks.values() for run in runs))
    places = places_of(labels)
    page = TEMPLATES.get_template("live.html").render(
        name=state.ledger.name,
        summary=summary.strip(),
        now=datetime.datetime.now(),
        finished=len(state.results),
        total=len(state.ledger.runs),
        troubles=troubles,
        failures=state.causes.copy(),
        colours={label: COLOURS[places[label] % len(COLOURS)] for label in labels},
        tasks=tasks,
        curves=curves,
        figure=figure,
    )
    write_text(state.out / LIVE_PAGE, page)
