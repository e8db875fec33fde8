"""A search in a sweep's folder. Each suggestion is stored before it runs, as a variant on every task and seed."""

import json
import statistics
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import yaml

from ccil_rllib.errors import UserError
from ccil_rllib.files import check_new, to_json, write_text
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.results_file import write_csv
from ccil_rllib.sweeps.grid import Cell, per_method_settings, taken_by
from ccil_rllib.sweeps.planned_runs import Plan
from ccil_rllib.sweeps.search_space import Values

VERSION = 1
SUGGESTIONS, TABLE, BEST = "search.json", "search.csv", "best.yaml"
_FEWEST_FRESH_SEEDS = 3
Summaries = Mapping[str, Values | None]
"""A run that has failed has None, and one that has yet to end is absent."""


@dataclass(frozen=True)
class Suggestion:
    method: str
    number: int
    values: Values

    @property
    def variant(self) -> str:
        texts = {key: json.dumps(value, separators=(",", ":")).strip('"') for key, value in self.values.items()}
        return ",".join([f"trial{self.number}", *(f"{key}={text}" for key, text in texts.items())])


class Search:
    """Each method is searched by itself, so that all are tuned alike."""

    def __init__(self, plan: Plan, out: Path, shared: Folder) -> None:
        assert plan.file.search
        self._plan, self._block, self._out, self._folders = plan, plan.file.search, out, (Folder.at(out), shared)
        self._methods = {cell.method.name: cell.method for cell in plan.searched.values()}
        self._suggestions: list[Suggestion] = []
        if data := self._folders[0].read(SUGGESTIONS) or shared.read(SUGGESTIONS):
            stored = run_folder.parse_versioned(data, out / SUGGESTIONS, VERSION)
            if stored["space"] != self._block.space:
                raise UserError(f"The search in {out} has another space. Undo the change, or choose another --out.")
            self._suggestions = [Suggestion(**each) for each in stored["suggestions"]]
        else:
            check_new(out / TABLE, out / BEST)

    def _of(self, method: str) -> list[Suggestion]:
        return [suggestion for suggestion in self._suggestions if suggestion.method == method]

    def _runs_of(self, *suggestions: Suggestion) -> dict[str, Cell]:
        cells = (
            replace(cell, variant=suggestion.variant, overrides=cell.overrides | suggestion.values)
            for suggestion in suggestions
            for cell in self._plan.searched.values()
            if cell.method.name == suggestion.method
        )
        return {cell.name: cell for cell in cells}

    @property
    def runs(self) -> dict[str, Cell]:
        """The runs of the suggestions so far."""
        return self._runs_of(*self._suggestions)

    @property
    def to_come(self) -> int:
        """The number of runs that are still to be suggested."""
        made = (len(self._of(cell.method.name)) for cell in self._plan.searched.values())
        return sum(max(self._block.samples - count, 0) for count in made)

    def _score(self, suggestion: Suggestion, summaries: Summaries) -> float | None:
        """A suggestion has no score unless all its runs have the metric."""
        values: list = [(summaries.get(name) or {}).get(self._block.metric) for name in self._runs_of(suggestion)]
        return statistics.fmean(values) if values and None not in values else None

    def _merits(self, method: str, summaries: Summaries) -> list[tuple[Suggestion, float]]:
        """Return the suggestions that have ended, each with a figure that is higher for a better one.

        One that ended without a score ranks last, so that the search moves away from it.
        """
        ended = [each for each in self._of(method) if self._runs_of(each).keys() <= summaries.keys()]
        scores = [self._score(each, summaries) for each in ended]
        merits = [-float("inf") if score is None else self._block.sign * score for score in scores]
        return list(zip(ended, merits, strict=True))

    def suggest(self, summaries: Summaries) -> dict[str, Cell]:
        """Store one more suggestion, and return its runs. There are none once it has made enough."""
        name = min(self._methods, key=lambda name: len(self._of(name)))
        number = len(self._of(name)) + 1
        if number > self._block.samples:
            return {}
        keys = list(taken_by(self._methods[name], self._block.space))
        scored = [(suggestion.values, merit) for suggestion, merit in self._merits(name, summaries)]
        values = self._block.suggest(keys, scored, zlib.crc32(f"{self._plan.file.name} {number}".encode()))
        self._suggestions.append(Suggestion(name, number, values))
        content = {"version": VERSION, "space": self._block.space, "suggestions": list(map(asdict, self._suggestions))}
        for folder in self._folders:
            folder.write(SUGGESTIONS, to_json(content).encode())
        return self._runs_of(self._suggestions[-1])

    def conclude(self, summaries: Summaries, used_seeds: set[int]) -> list[str]:
        """Write the table of suggestions and the sweep file of the best, and return lines to show."""
        metric, best, lines = self._block.metric, {}, []
        rows = [
            {"method": each.method, "trial": each.number, **each.values, metric: self._score(each, summaries)}
            for each in self._suggestions
        ]
        write_csv(self._out / TABLE, ["method", "trial", *self._block.space, metric], rows)
        for name in self._methods:
            winner, _ = max(self._merits(name, summaries), key=lambda pair: pair[1])
            score = self._score(winner, summaries)
            if score is None:
                return [f"No suggestion for {name} has a {metric} in all its runs, so there is no {BEST}."]
            best[name] = winner.values
            lines.append(f"Best for {name}: {winner.variant}, with {metric} {score:.4g}")
        write_text(self._out / BEST, self._best_file(best, max(used_seeds) + 1))
        return [*lines, f"The choice flatters that figure. Report one from fresh seeds: ccil sweep {self._out / BEST}"]

    def _best_file(self, best: dict[str, Values], first_seed: int) -> str:
        """Return the plain sweep file of each method's best values, on seeds that the search did not use."""
        file, methods = self._plan.file, {cell.method.name: cell.method for cell in self._plan.runs.values()}
        content = file.model_dump(mode="json", exclude_unset=True, exclude={"search", "per_method"})
        content["name"] = f"{file.name[:195]}-best"
        content["seeds"] = [first_seed + n for n in range(max(len(file.seeds), _FEWEST_FRESH_SEEDS))]
        given = per_method_settings(file, list(methods.values()))
        for name in methods:
            own, found = given.get(name, {}), best.get(name, {})
            if found and len(best) == 1:
                content["settings"] = file.settings | found
                own, found = {key: value for key, value in own.items() if key not in found}, {}
            if own or found:
                content.setdefault("per_method", {})[name] = own | found
        heading = f"# The best settings of the search {file.name!r}, which writes this file again. Edit a copy.\n"
        return heading + yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True)
