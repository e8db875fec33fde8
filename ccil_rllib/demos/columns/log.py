"""One file's steps, laid end to end in named columns, before they are split into episodes."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ccil_rllib.demos.columns.cells import BadCell, to_numbers
from ccil_rllib.demos.columns.roles import Roles, titles_in
from ccil_rllib.demos.leaving_out import as_flags
from ccil_rllib.demos.request import Request
from ccil_rllib.envs.simulators.step_costs import split_key
from ccil_rllib.errors import UserError


@dataclass
class Log:
    name: object
    columns: Any
    """A mapping from titles to arrays."""
    roles: Roles
    request: Request
    decimal: str = "."

    def __post_init__(self) -> None:
        first = self.roles["obs"][0]
        self.columns = {title: np.atleast_1d(self.columns[title]) for title in titles_in(self.roles)}
        self.size = len(self.columns[first])
        for title, column in list(self.columns.items()):
            if len(column) != self.size and self.roles.get("time") == [title]:
                del self.columns[title], self.roles["time"]
            elif len(column) != self.size:
                raise UserError(f"{self.name}: '{title}' has {len(column)} steps, but '{first}' has {self.size}.")
        if not self.size:
            raise UserError(f"{self.name} has column names but no rows.")
        self.episodes: Any = None
        """Each row's episode, as soon as that is known."""
        self.copies, self.ticks = np.zeros(self.size, dtype=int), np.arange(self.size, dtype=float)
        """Each row's machine, and its time in steps."""
        self.clock: tuple[str, ...] = ()
        """The role and the title of the column that gave the ticks."""
        self._numbers: dict[str, np.ndarray] = {}

    def keep(self, rows: np.ndarray) -> None:
        """Keep these rows, in this order."""
        self.columns = {title: column[rows] for title, column in self.columns.items()}
        self.episodes = None if self.episodes is None else self.episodes[rows]
        self.size, self.copies, self.ticks, self._numbers = len(rows), self.copies[rows], self.ticks[rows], {}

    @property
    def tails(self) -> np.ndarray:
        """Marks the last row of the log, or of each copy's share of it."""
        return np.diff(self.copies, append=-1) != 0

    def codes(self, title: str) -> np.ndarray:
        """Number a column's values in the order in which they first appear."""
        return pd.factorize(self.columns[title].ravel())[0][: self.size]

    def groups(self) -> np.ndarray:
        """Number each row's episode or, before those are known, its copy."""
        return self.copies if self.episodes is None else pd.factorize(self.episodes)[0]

    def last_rows(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.groups(), append=-1))

    def moves(self, lag: Any = 1, rows: Any = slice(None)) -> np.ndarray:
        """Return how far the observation is from the one `lag` rows further on, in deviations of its columns."""
        seen, rows = self.vector("obs"), np.arange(self.size)[rows]
        with np.errstate(all="ignore"):  # a constant or a missing value counts for nothing
            changes = seen[(rows + lag) % self.size].astype(float) - seen[rows]
            return np.nansum(
                np.abs(changes) / (np.nan_to_num(seen[:: self.size // 1000 + 1]).std(axis=0) + 1e-12), axis=1
            )

    def note(self, text: str) -> None:
        self.request.note(self.name, text)

    def place(self, row: int) -> str:
        if self.episodes is None:
            return f"{self.name}, data row {row + 1}"
        return f"{self.name}, episode {self.episodes[row]}, step {(self.episodes[:row] == self.episodes[row]).sum()}"

    def fault(self, title: str, row: int, problem: str) -> UserError:
        return UserError(f"{self.place(row)}, column {title}: {problem}.")

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """Refuse the log for a problem in the rows that are `wrong`, unless the user leaves their episodes out."""
        labels = [label for label in pd.unique(self.episodes[wrong]) if not self.request.left_out.has(self.name, label)]
        if labels:
            names = [f"{label} of {self.name}" if self.request.several_files else str(label) for label in labels[:100]]
            place = self.place(int((wrong & (self.episodes == labels[0])).argmax()))
            raise UserError(f"{place}: {problem}. To go on without such episodes, give {as_flags(names)}.")

    def numbers(self, title: str) -> np.ndarray:
        try:
            return to_numbers(self.columns[title], self.decimal)
        except BadCell as error:
            raise self.fault(title, error.row, error.problem) from None

    def vector(self, role: str) -> np.ndarray:
        """Return (rows, values): the role's columns side by side."""
        if role not in self._numbers:
            self._numbers[role] = np.hstack([self.numbers(title) for title in self.roles[role]])
        return self._numbers[role]

    def scalar(self, role: str) -> np.ndarray:
        values, indices = self.vector(role), split_key(role)[1]
        if values.shape[1] > 1 and len(indices) == 1:
            with suppress(ValueError, IndexError):
                values = values[:, [int(indices[0])]]
        if values.shape[1] != 1:
            fix = (
                "If they are of a vector environment's copies, save a row for each, with its number as `env`."
                if not role.startswith("cost:")
                else "If they are several costs, choose one as in --cost 'NAME[0]'."
            )
            raise UserError(f"{self.name}: '{self.roles[role][0]}' has {values.shape[1]} values a step, not one. {fix}")
        return values[:, 0].astype(np.float64)

    def scalars(self, prefix: str) -> dict[str, np.ndarray]:
        """Return the values of each role with this prefix, such as "cost:", by the rest of its name."""
        return {role.removeprefix(prefix): self.scalar(role) for role in self.roles if role.startswith(prefix)}

    def flag(self, role: str) -> np.ndarray:
        """A blank is false, and so is a flag that the file does not have."""
        values = self.scalar(role) if role in self.roles else np.zeros(self.size)
        if (odd := ~(np.isin(values, (0, 1)) | np.isnan(values))).any():
            problem = f"the value is neither true nor false. If it is no flag, add --columns {role}= with no name"
            raise self.fault(self.roles[role][0], int(odd.argmax()), problem)
        return values == 1
