"""A test's episodes as a table, one row each, from which anyone can work the verdict out again."""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ccil_rllib.envs.corners import corner_name
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.text import spreadsheet_text


def _titles(cost_names: Sequence[str]) -> list[str]:
    return ["cost"] if len(cost_names) == 1 else [f"cost/{name}" for name in cost_names]


def episode_table(series: Series, outcomes: Outcomes) -> bytes:
    """As CSV. `seed` is what the environment's reset was given."""
    corners = np.array([spreadsheet_text(corner_name(corner)) for corner in series.source.corners])
    columns = {
        "episode": range(len(outcomes)),
        "seed": [series.episode_seed(number) for number in range(len(outcomes))],
        **({"corner": np.resize(corners, len(outcomes))} if series.source.variations else {}),
        "length": outcomes.lengths,
        "terminated": outcomes.terminated,
        "return": outcomes.returns,
        **dict(zip(_titles(series.source.cost_names), outcomes.costs.T, strict=True)),
        **outcomes.metrics,
    }
    return pd.DataFrame(columns).to_csv(index=False, lineterminator="\n").encode()


def read_episodes(data: bytes | None, cost_names: Sequence[str], name: object) -> Outcomes:
    """Read such a table. Its seeds stand for the episodes' starts. `name` is what error messages call the file."""
    try:
        table = pd.read_csv(io.BytesIO(data or b""), dtype=str)  # NumPy then parses them to the last bit
        values = table[["seed", "length", "return", *_titles(cost_names)]].to_numpy(str).astype(float)
    except (KeyError, ValueError):
        values = np.empty(0)
    if not (values.size and np.isfinite(values).all()):
        raise UserError(f"{name} is missing or damaged.")
    (seeds, lengths, returns), costs = values[:, :3].T, values[:, 3:]
    return Outcomes(costs, costs, costs, returns, lengths, np.zeros(len(seeds), bool), seeds)
