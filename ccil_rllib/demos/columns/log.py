"""One file's steps, laid end to end in named columns, before they are split into episodes."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccil_rllib.demos.columns.cells import BadCell, to_numbers
from ccil_rllib.demos.columns.roles import Roles, titles_in
from ccil_rllib.demos.request import Request
from ccil_rllib.envs.simulators.step_costs import split_key
from ccil_rllib.errors import UserError


@dataclass
class Log:
    name: object
    columns: Mapping[str, Any]
    roles: Roles
    request: Request
    decimal: str = "."
    episodes: np.ndarray | None = None
    """Each row's episode, as soon as that is known."""

    def __post_init__(self) -> None:
        first = self.roles["obs"][0]
        self.columns = {title: np.atleast_1d(self.columns[title]) for title in titles_in(self.roles)}
        self.size = len(self.columns[first])
        self.tails = np.arange(self.size) == self.size - 1
        """The last row of the log, or of each copy's share of it."""
        self._numbers: dict[str, np.ndarray] = {}
        for title, column in self.columns.items():
            if len(column) != self.size:
                raise UserError(f"{self.name}: '{title}' has {len(column)} steps, but '{first}' has {self.size}.")
        if not self.size:
            raise UserError(f"{self.name} has column names but no rows.")

    def note(self, text: str) -> None:
        self.request.note(self.name, text)

    def fault(self, title: str, row: int, problem: str) -> UserError:
        place = f"data row {row + 1}"
        if self.episodes is not None:
            place = f"episode {self.episodes[row]}, step {(self.episodes[:row] == self.episodes[row]).sum()}"
        return UserError(f"{self.name}, {place}, column {title}: {problem}.")

    def numbers(self, title: str) -> np.ndarray:
        if title not in self._numbers:
            try:
                self._numbers[title] = to_numbers(self.columns[title], self.decimal)
            except BadCell as error:
                raise self.fault(title, error.row, error.problem) from None
        return self._numbers[title]

    def vector(self, role: str) -> np.ndarray:
        parts = [self.numbers(title) for title in self.roles[role]]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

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

    def flag(self, role: str) -> np.ndarray:
        """A blank is false, and so is a flag that the file does not have."""
        values = self.scalar(role) if role in self.roles else np.zeros(self.size)
        if (odd := ~(np.isin(values, (0, 1)) | np.isnan(values))).any():
            problem = f"the value is neither true nor false. If it is no flag, add --columns {role}= with no name"
            raise self.fault(self.roles[role][0], int(odd.argmax()), problem)
        return values == 1
