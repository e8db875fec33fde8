"""A search in a sweep's folder. Each suggestion is stored before it runs, as a variant on every task and seed."""

import json
import math
import statistics
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import yaml

from ccil_rllib.errors import UserError
from ccil_rllib.files import check_new, to_json, write_text
from ccil_rllib.migrations.sweeps import default_metric
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.results_file import write_csv
from ccil_rllib.sweeps.grid import Cell, per_method_settings, taken_by
from ccil_rllib.sweeps.planned_runs import Plan
from ccil_rllib.sweeps.search_space import Values

VERSION = 2
SUGGESTIONS, TABLE, BEST = "search.json", "search.csv", "best.yaml"
_FEWEST_FRESH_SEEDS = 3
_IDLE = 0.15
"""Under the default metric, a suggestion that does less of the job cannot win, whatever the others cost."""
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
        self._default: str | None = None
        if data := self._folders[0].read(SUGGESTIONS) or shared.read(SUGGESTIONS):
            stored = run_folder.parse_versioned(data, out / SUGGESTIONS, VERSION)
            if stored["space"] != self._block.space:
                raise UserError(f"The search in {out} has another space. Undo the change, or choose another --out.")
            self._suggestions = [Suggestion(**each) for each in stored["suggestions"]]
            self._default = default_metric(stored)
        else:
            check_new(out / TABLE, out / BEST)
        self._metric = self._block.metric or self._default or "penalized_job"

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

    def _score(self, suggestion: Suggestion, summaries: Summaries, key: str) -> float | None:
        """Return the mean of that figure over the suggestion's runs, or None unless all of them have it."""
        values: list = [(summaries.get(name) or {}).get(key) for name in self._runs_of(suggestion)]
        return statistics.fmean(values) if values and None not in values else None

    def _merit(self, suggestion: Suggestion, summaries: Summaries) -> float:
        """A higher merit is better. One that has no score, or is idle, ranks last, so the search moves away from it."""
        score, job = (self._score(suggestion, summaries, key) for key in (self._metric, "job"))
        is_idle = self._metric == "penalized_job" and job is not None and job < _IDLE
        return -math.inf if score is None or is_idle else self._block.sign * score

    def suggest(self, summaries: Summaries) -> dict[str, Cell]:
        """Store one more suggestion, and return its runs. There are none once it has made enough."""
        name = min(self._methods, key=lambda name: len(self._of(name)))
        number = len(self._of(name)) + 1
        if number > self._block.samples:
            return {}
        keys = list(taken_by(self._methods[name], self._block.space))
        ended = [each for each in self._of(name) if self._runs_of(each).keys() <= summaries.keys()]
        scored = [(each.values, self._merit(each, summaries)) for each in ended]
        values = self._block.suggest(keys, scored, zlib.crc32(f"{self._plan.file.name} {number}".encode()))
        self._suggestions.append(Suggestion(name, number, values))
        content = {"version": VERSION, "space": self._block.space, "suggestions": list(map(asdict, self._suggestions))}
        for folder in self._folders:
            folder.write(SUGGESTIONS, to_json(content | {"default_metric": self._default}).encode())
        return self._runs_of(self._suggestions[-1])

    def conclude(self, summaries: Summaries, used_seeds: set[int]) -> list[str]:
        """Write the table of suggestions and the sweep file of the best, and return lines to show."""
        metric, best, lines = self._metric, {}, []
        rows = [
            {"method": each.method, "trial": each.number, **each.values, metric: self._score(each, summaries, metric)}
            for each in self._suggestions
        ]
        write_csv(self._out / TABLE, ["method", "trial", *self._block.space, metric], rows)
        for name in self._methods:
            winner = max(self._of(name), key=lambda each: self._merit(each, summaries))
            if self._merit(winner, summaries) == -math.inf:
                return [f"Every suggestion for {name} failed, did nothing or has no {metric}, so there is no {BEST}."]
            best[name] = winner.values
            lines.append(
                f"Best for {name}: {winner.variant}, with {metric} {self._score(winner, summaries, metric):.4g}"
            )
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
