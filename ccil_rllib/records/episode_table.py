"""A test's episodes as a table, one row each, from which anyone can work the verdict out again."""

import pandas as pd

from ccil_rllib.evaluation.episodes import Series
from ccil_rllib.evaluation.outcomes import Outcomes


def episode_table(series: Series, outcomes: Outcomes) -> bytes:
    """As CSV. `seed` is what the environment's reset was given."""
    cost_names = series.source.cost_names
    costs = ["cost"] if len(cost_names) == 1 else [f"cost/{name}" for name in cost_names]
    columns = {
        "episode": range(len(outcomes)),
        "seed": [series.episode_seed(number) for number in range(len(outcomes))],
        "length": outcomes.lengths,
        "terminated": outcomes.terminated,
        "return": outcomes.returns,
        **dict(zip(costs, outcomes.costs.T, strict=True)),
    }
    return pd.DataFrame(columns).to_csv(index=False, lineterminator="\n").encode()
