"""Tables with one row per step: finding the header among a sheet's first rows, and writing one."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.request import Request
from ccil_rllib.demos.roles import cost_title, is_known

ROWS_ABOVE_HEADER = 50
_NUMBER = re.compile(r"[-+\u2212\[(]*[\d.,]+([eE][-+]?\d+)?[\])]*")


def header_score(cells: Sequence[str], request: Request) -> tuple[int, int]:
    """The header is the row with most titles that we know or were given, and failing those with most words."""
    words = [cell for cell in cells if cell.strip() and not _NUMBER.fullmatch(cell.strip())]
    numbered = list(cells) == [str(index) for index in range(len(cells))]  # as pandas titles an array's columns
    known = sum(is_known(cell, request) for cell in (cells if numbered else words))
    return known if known > 1 else 0, len(words)


def to_table(demos: Demonstrations) -> pd.DataFrame:
    columns = {
        "episode": np.repeat(np.arange(len(demos.lengths)), demos.lengths),
        **{f"obs_{i}": values for i, values in enumerate(demos.observations.T)},
        **{f"action_{i}": values for i, values in enumerate(demos.actions.T)},
        **dict(zip(map(cost_title, demos.cost_names), demos.cost_table.T, strict=True)),
        "reward": demos.step_rewards(),
        "terminated": None if demos.terminated is None else demos.at_last_steps(demos.terminated),
    }
    return pd.DataFrame({title: values for title, values in columns.items() if values is not None})
