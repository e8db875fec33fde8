"""The signals in which a policy and the expert differ most."""

import io
import re
import textwrap

import numpy as np
from matplotlib.figure import Figure

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.verdict.resemblance import LEVELS, Reference

_SHOWN = 6


def plot_differences(reference: Reference, episodes: Demonstrations) -> bytes:
    """A PNG with the two sides' distributions of each. A signal that is constant on both sides is left out."""
    distances, expert, policy = reference.compare(episodes)
    both = np.concatenate([expert, policy])
    varies = np.ptp(both, axis=0) > 1e-9 * np.abs(both).max(0)
    chosen = [signal for signal in np.argsort(-distances, kind="stable") if varies[signal]][:_SHOWN]
    rows = -(-len(chosen) // 3)
    figure = Figure(figsize=(10, 0.8 + 2.5 * rows), layout="constrained")
    for place, signal in enumerate(chosen):
        axes = figure.add_subplot(rows, 3, place + 1)
        axes.plot(expert[:, signal], 100 * LEVELS, color="0.25", label="expert")
        axes.plot(policy[:, signal], 100 * LEVELS, color="tab:blue", label="policy")
        name = textwrap.fill(_label(reference.names[signal]), 36, max_lines=2)
        axes.set_title(f"{name}\n{distances[signal]:.2f} apart", size=10, parse_math=False)
        axes.set(ylim=(0, 100), ylabel="" if place % 3 else "% of the time below")
        axes.spines[["top", "right"]].set_visible(False)
        if not place:
            axes.legend(frameon=False)
    means = f" Each is a mean over {reference.window} steps." if reference.window > 1 else ""
    lengths = f"Episodes last {episodes.lengths.mean():,.0f} steps, and the expert's {reference.mean_length:,.0f}."
    figure.suptitle(
        f"Resemblance {reference.score(episodes):.2f}. {lengths}\n"
        f"The signals that differ most, in standard deviations beyond chance.{means}",
        size=11,
    )
    figure.savefig(image := io.BytesIO(), format="png", dpi=100)
    return image.getvalue()


def _label(name: str) -> str:
    """Columns that the log only numbers are spelt out."""
    return re.sub(r"\b(obs|action)_(\d+)$", lambda m: f"{'observation' if m[1] == 'obs' else m[1]} {m[2]}", name)
