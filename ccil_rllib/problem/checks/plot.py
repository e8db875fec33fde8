"""The comparison as a picture."""

import io
import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from ccil_rllib.errors import UserError
from ccil_rllib.files import write_bytes
from ccil_rllib.problem.checks.comparison import Comparison, Signal

_OBSERVATIONS, _ACROSS = 14, 4
_LOGGED, _PLAYED = "#0072B2", "#E69F00"
_STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9}


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UserError(f"Cannot draw {path}: give a name that ends in .png, .svg or .pdf.")
    if path.exists():
        raise UserError(f"{path} already exists. Remove it, or choose another name.")


def draw(comparison: Comparison, path: Path) -> None:
    import matplotlib  # slow to import
    from matplotlib.figure import Figure

    signals, picture = comparison.signals(_OBSERVATIONS), io.BytesIO()
    across = 3 if len(signals) in (5, 6, 9) else min(_ACROSS, len(signals))
    down = math.ceil(len(signals) / across)
    said = [textwrap.fill(finding.text, 45 * across) for finding in comparison.findings] or ["Nothing is amiss."]
    with matplotlib.rc_context(_STYLE):
        figure = Figure((3.2 * across, 2.1 * down + 0.6 + 0.5 * len(said)), layout="constrained")
        for index, signal in enumerate(signals):
            _panel(figure.add_subplot(down, across, index + 1), signal)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
        figure.suptitle("\n".join(said), fontsize=9, x=0.01, ha="left")
        figure.savefig(picture, format=path.suffix[1:].lower(), dpi=110)
    write_bytes(path, picture.getvalue())


def _panel(axes: Any, signal: Signal) -> None:
    logged, played, starts, resets = (np.asarray(values, dtype=np.float64) for values in signal.values)
    low, high = (extreme(np.r_[logged, played]) for extreme in (np.min, np.max))
    pad = 0 if high - low > 1e-12 * abs(high) else max(0.5, abs(high) / 100)
    edges, top = np.linspace(low - pad, high + pad, 31), 0.0
    for values, colour, label in ((logged, _LOGGED, "logged"), (played, _PLAYED, "played")):
        shares = np.histogram(values, edges)[0] / max(len(values), 1)
        axes.stairs(shares, edges, fill=True, color=colour, alpha=0.55, label=label)
        top = max(top, shares.max())
    for row, (values, colour, label) in enumerate(((starts, _LOGGED, "logged starts"), (resets, _PLAYED, "resets"))):
        axes.plot(values[:500], np.full(len(values[:500]), -0.07 * top * (row + 1)), "|", color=colour, label=label)
    axes.set_title(signal.name + ": amiss" * signal.amiss, color="#D55E00" if signal.amiss else "black")
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    axes.locator_params("x", nbins=5)
