"""The comparison as a picture."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from ccil_rllib.errors import UserError
from ccil_rllib.files import atomic_path, check_new
from ccil_rllib.problem.checks.comparison import Comparison, Signal

_OBSERVATIONS, _ACROSS = 14, 4
_LABELS, _COLOURS = ("logged", "played", "logged starts", "resets"), ("#0072B2", "#E69F00")
_STYLE: Any = {"text.parse_math": False, "font.size": 9}


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UserError(f"Cannot draw {path}: give a name that ends in .png, .svg or .pdf.")
    check_new(path)


def draw(comparison: Comparison, path: Path) -> None:
    import matplotlib  # slow to import
    from matplotlib.figure import Figure

    signals = comparison.observations[:_OBSERVATIONS] + comparison.others
    across = min(_ACROSS, len(signals))
    down = math.ceil(len(signals) / across)
    said = [textwrap.fill(finding.text, 45 * across) for finding in comparison.findings] or ["Nothing is amiss."]
    with matplotlib.rc_context(_STYLE):
        figure = Figure((3.2 * across, 2.1 * down + 0.6 + 0.5 * len(said)), layout="constrained")
        for index, signal in enumerate(signals):
            _panel(figure.add_subplot(down, across, index + 1), signal)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
        figure.suptitle("\n".join(said), fontsize=9, x=0.01, ha="left")
        with atomic_path(path) as scratch:
            figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=110)


def _panel(axes: Any, signal: Signal) -> None:
    """Draw the logged and the played values as histograms, with the starts as ticks below."""
    edges = np.histogram_bin_edges(np.concatenate(signal.values).astype(np.float32).astype(float), 30)
    for place, (values, label) in enumerate(zip(signal.values, _LABELS, strict=False)):
        style = {"color": _COLOURS[place % 2], "label": label}
        if place < 2:
            shares = np.histogram(values.clip(edges[0], edges[-1]), edges)[0]
            axes.stairs(shares / max(shares.max(), 1), edges, fill=True, alpha=0.55, **style)
        else:
            axes.plot(values[:500], np.full(len(values[:500]), 0.08 * (1 - place)), "|", **style)
    axes.set_title(signal.name + ": amiss" * signal.amiss, color="#D55E00" if signal.amiss else "black")
    axes.set_yticks([])
    axes.locator_params("x", nbins=5)
