"""What the report's figures share: colours, the legend and the PNG."""

import io
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ccil_rllib.learning.recipes import EXPERT, METHODS
from ccil_rllib.reports.results import Results

# Okabe and Ito's colours, which stay distinct under colour blindness, in the order of METHODS.
_COLOURS = ["#7f7f7f", "#D55E00", "#b8a900", "#56B4E9", "#0072B2", "#009E73", "#CC79A7"]
EXPERT_LINE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "Demonstrations"}
STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9}


@dataclass(frozen=True)
class Plot:
    key: str
    title: str
    note: str
    png: bytes


def colours_of(results: Results) -> dict[str, Any]:
    own: dict[str, Any] = {method.title: colour for method, colour in zip(METHODS.values(), _COLOURS, strict=False)}
    if not all(label in own for label in results.labels):
        palette = matplotlib.colormaps["tab10" if len(results.labels) <= 10 else "tab20"]
        own = {label: palette(index % palette.N) for index, label in enumerate(results.labels)}
    return {EXPERT.title: "black", **own}


def as_png(figure: Figure) -> bytes:
    entries = {text: mark for axes in figure.axes for mark, text in zip(*axes.get_legend_handles_labels(), strict=True)}
    if entries:
        columns = int(figure.get_figwidth() / 1.3) if max(map(len, entries)) < 15 else 3
        figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns, frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()
