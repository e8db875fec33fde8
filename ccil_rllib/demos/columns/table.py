"""Tables with one row per step: finding the header, setting aside rows that are not steps, and writing one."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from ccil_rllib.demos.columns.cells import BadCell, to_numbers
from ccil_rllib.demos.columns.log import Log
from ccil_rllib.demos.columns.roles import MARKERS, Roles, cost_title, is_known
from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.request import Request

ROWS_ABOVE_HEADER = 50
_NUMBER = re.compile(r"[-+\u2212\[(]*[\d.,]+([eE][-+]?\d+)?[\])]*")
_SUMMARY = re.compile(r"(?i)\s*(grand )?(totals?|sum|summe|gesamt|mean|average):?\s*")
_EDGE_ROWS = 8


def header_score(cells: Sequence[str], request: Request) -> tuple[int, int]:
    """The header is the row with most titles that we know or were given, and failing those with most words."""
    words = [cell for cell in cells if cell.strip() and not _NUMBER.fullmatch(cell.strip())]
    numbered = list(cells) == [str(index) for index in range(len(cells))]  # as pandas titles an array's columns
    known = sum(is_known(cell, request) for cell in (cells if numbered else words))
    return known if known > 1 else 0, len(words)


def _is_no_step(columns: Iterable[np.ndarray], cells: Sequence[np.ndarray], row: int, decimal: str) -> bool:
    """Say whether a row is labelled as a summary, or has no number among its `cells`."""
    if any(_SUMMARY.fullmatch(str(column[row])) and (column == column[row]).sum() == 1 for column in columns):
        return True
    for column in cells:
        with suppress(BadCell):
            if not np.isnan(to_numbers(column[[row]], decimal)[0, 0]):
                return False
    return True


def _holds_totals(cells: Sequence[np.ndarray], rows: np.ndarray) -> bool:
    """The last row is the sum of the others wherever it is filled, and not by chance."""
    filled = [column[rows] for column in cells if column.dtype.kind in "if" and not np.isnan(column[rows[-1]])]
    if sum(column[-1] != 0 for column in filled) < 2 or max(np.count_nonzero(column) for column in filled) < 4:
        return False
    return all(np.isclose(np.nansum(column[:-1]), column[-1], rtol=1e-4) for column in filled)


def table_log(name: object, columns: dict[str, np.ndarray], roles: Roles, request: Request, decimal: str = ".") -> Log:
    """Without blank rows, repeats of the header, units under it, and totals or remarks at the foot."""
    titles = [t for role, used in roles.items() if role.split(":")[0] in ("obs", "action", "cost") for t in used]
    cells, filled = [columns[title] for title in titles], {title: pd.notna(c) for title, c in columns.items()}
    is_header = np.all([columns[title] == title for title in (roles["obs"][0], roles["action"][0])], axis=0)
    rows = np.flatnonzero(np.any(list(filled.values()), axis=0) & ~is_header)
    count = len(rows)
    for edge in (0, -1):
        while len(rows) > max(1, count - _EDGE_ROWS) and _is_no_step(columns.values(), cells, rows[edge], decimal):
            rows = np.delete(rows, edge)
    if len(rows) and _holds_totals(cells, rows):
        rows = rows[:-1]
    if len(rows) < count:
        request.note(name, "rows at the top or foot that are not steps, such as units or totals, are left out")
    columns = {title: column[rows] for title, column in columns.items()}
    roles = {role: used for role, used in roles.items() if role not in MARKERS[1:] or filled[used[0]].any()}
    return Log(name, columns, roles, request, decimal)


def to_table(demos: Demonstrations) -> pd.DataFrame:
    masks = demos.action_masks
    columns = {
        "episode": demos.episode_numbers,
        **{f"obs_{i}": values for i, values in enumerate(demos.observations.T)},
        **{f"action_{i}": values for i, values in enumerate(demos.actions.T)},
        **{f"action_mask_{i}": flags for i, flags in enumerate(() if masks is None else masks.T.astype(int))},
        **{cost_title(name): costs for name, costs in demos.cost_columns.items()},
        "reward": demos.step_rewards(),
        "terminated": None if demos.terminated is None else demos.end_flags()[0],
    }
    return pd.DataFrame({title: values for title, values in columns.items() if values is not None})
