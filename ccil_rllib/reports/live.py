"""The page that follows a sweep: each run's state, the curves so far, and the failures."""

import datetime
import functools
import math
from collections import defaultdict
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

_MOST_POINTS = 40


@functools.lru_cache(2**15)
def _curves(folder: Path, changed: float) -> dict[str, dict[str, Any]]:
    """Return a run's return, costs, limits and multipliers, each as its means over a few spans of steps.

    The file is read again only once it has `changed`.
    """
    found, curves = defaultdict(list), {}
    for row in read_curve(folder):
        for name, value in row.items():
            if name.partition("/")[0] in ("return", "cost", "limit", "lambda") and math.isfinite(value):
                found[name].append((row["env_steps"], value))
    for name, points in found.items():
        starts = np.arange(0, len(points), math.ceil(len(points) / _MOST_POINTS))
        steps, values = np.add.reduceat(points, starts).T / np.diff([*starts, len(points)])
        text = " ".join(f"{x:.0f},{y:.5g}" for x, y in zip(steps, values, strict=True))
        curves[name] = {"points": text, "low": values.min(), "high": values.max(), "steps": steps[-1]}
    return curves


def _run(state: SweepState, name: str) -> dict[str, Any]:
    """Return the run's row with its curves, and with the label of its column."""
    row, folder = state.row(name), state.out / RUNS / name
    try:
        curves = _curves(folder, (folder / CURVE).stat().st_mtime)
    except (OSError, ValueError, TypeError):  # it has none yet, or a damaged one
        curves = {}
    method = METHODS[row["method"]].title if row["method"] in METHODS else row["method"]
    return row | {"curves": curves, "label": method if row["purpose"] else f"{method} {row['variant']}".strip()}


def write_live_page(state: SweepState, summary: str = "", troubles: Mapping[str, str] = {}) -> None:
    """`summary` is the line of counts and the time left, and is empty once the sweep has stopped."""
    runs = [_run(state, name) for name in state.ledger.runs]
    page = TEMPLATES.get_template("live.html").render(
        name=state.ledger.name,
        summary=summary,
        now=datetime.datetime.now(),
        runs=runs,
        running=state.running.copy(),
        troubles=troubles,
        failures=state.causes.copy(),
        rankings=RANKINGS,
        places=places_of([run["label"] for run in runs]),
        colours=COLOURS,
    )
    write_text(state.out / LIVE_PAGE, page)
