"""A search in a sweep's folder. Each suggestion is stored before it runs, as a variant on every task and seed."""

import csv
import io
import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ccil_rllib.errors import UserError
from ccil_rllib.files import to_json, write_text
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.sweeps.best_file import best_sweep_file
from ccil_rllib.sweeps.planned_runs import Plan, PlannedRun
from ccil_rllib.sweeps.search_space import Values
from ccil_rllib.text import spreadsheet_text

VERSION = 1
SUGGESTIONS, TABLE, BEST = "search.json", "search.csv", "best.yaml"
Summaries = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Suggestion:
    method: str
    number: int
    values: Values

    @property
    def variant(self) -> str:
        pairs = (
            f"{key}={json.dumps(value, separators=(',', ':')).strip(chr(34))}" for key, value in self.values.items()
        )
        return ",".join([f"trial{self.number}", *pairs])


@dataclass(frozen=True)
class Suggested:
    """One run of a suggestion."""

    spec: RunSpec
    variant: str
    like: str
    """The planned run that it differs from only by the suggestion's values."""


class Search:
    """Each method is searched by itself, so that all are tuned alike."""

    def __init__(self, plan: Plan, specs: Mapping[str, RunSpec], out: Path, shared: Folder) -> None:
        assert plan.file.search
        self._plan, self._block, self._out, self._folders = plan, plan.file.search, out, (Folder.at(out), shared)
        self.templates = {name: specs[name] for name in plan.searched}
        self._methods = {spec.method.name: spec.method for spec in self.templates.values()}
        self._suggestions: list[Suggestion] = []
        if data := self._folders[0].read(SUGGESTIONS) or shared.read(SUGGESTIONS):
            stored = run_folder.parse_versioned(data, out / SUGGESTIONS, VERSION)
            if stored["space"] != self._block.space:
                raise UserError(f"The search in {out} has another space. Undo the change, or choose another --out.")
            self._suggestions = [Suggestion(**each) for each in stored["suggestions"]]

    def _of(self, method: str) -> list[Suggestion]:
        return [suggestion for suggestion in self._suggestions if suggestion.method == method]

    def _runs_of(self, suggestion: Suggestion) -> dict[str, Suggested]:
        runs = {}
        for like, spec in self.templates.items():
            if spec.method.name == suggestion.method:
                planned = self._plan.runs[like]
                name = PlannedRun(replace(planned.cell, variant=suggestion.variant), planned.source).name
                runs[name] = Suggested(
                    replace(spec, overrides=spec.overrides | suggestion.values), suggestion.variant, like
                )
        return runs

    @property
    def runs(self) -> dict[str, Suggested]:
        """Of the suggestions so far."""
        return {name: run for suggestion in self._suggestions for name, run in self._runs_of(suggestion).items()}

    @property
    def to_come(self) -> int:
        """How many runs are still to be suggested."""
        return sum(max(self._block.samples - len(self._of(spec.method.name)), 0) for spec in self.templates.values())

    def _score(self, suggestion: Suggestion, summaries: Summaries) -> float | None:
        """None until all its runs have the metric."""
        values = [summaries.get(name, {}).get(self._block.metric) for name in self._runs_of(suggestion)]
        return sum(filter(None, values)) / len(values) if values and None not in values else None

    def _scored(self, method: str, summaries: Summaries) -> list[tuple[Suggestion, float]]:
        return [(s, score) for s in self._of(method) if (score := self._score(s, summaries)) is not None]

    def suggest(self, summaries: Summaries) -> dict[str, Suggested]:
        """The runs of one more suggestion, which is stored. None once there are enough."""
        name = min(self._methods, key=lambda name: len(self._of(name)))
        if (number := len(self._of(name)) + 1) > self._block.samples:
            return {}
        keys = [key for key in self._block.space if key in self._methods[name].keys]
        scored = [(suggestion.values, score) for suggestion, score in self._scored(name, summaries)]
        values = self._block.suggest(keys, scored, zlib.crc32(f"{self._plan.file.name} {number}".encode()))
        self._suggestions.append(Suggestion(name, number, values))
        content = {"version": VERSION, "space": self._block.space, "suggestions": list(map(asdict, self._suggestions))}
        for folder in self._folders:
            folder.write(SUGGESTIONS, to_json(content).encode())
        return self._runs_of(self._suggestions[-1])

    def conclude(self, summaries: Summaries, used_seeds: set[int]) -> list[str]:
        """Write the table of suggestions and the sweep file of the best. Returns lines to show."""
        metric, text, best = self._block.metric, io.StringIO(), {}
        writer = csv.DictWriter(text, ["method", "trial", *self._block.space, metric], lineterminator="\n")
        writer.writeheader()
        for s in self._suggestions:
            row = {"method": s.method, "trial": s.number, **s.values, metric: self._score(s, summaries)}
            writer.writerow({key: spreadsheet_text(value) for key, value in row.items()})
        write_text(self._out / TABLE, text.getvalue())
        for name in self._methods:
            if not (scored := self._scored(name, summaries)):
                return [f"No suggestion for {name} has a {metric} in all its runs, so there is no {BEST}."]
            best[name] = max(scored, key=lambda pair: self._block.sign * pair[1])
        values = {name: suggestion.values for name, (suggestion, _) in best.items()}
        write_text(self._out / BEST, best_sweep_file(self._plan, values, used_seeds))
        lines = [f"Best for {name}: {s.variant}, with {metric} {score:.4g}" for name, (s, score) in best.items()]
        return [*lines, f"The choice flatters that figure. Report one from fresh seeds: ccil sweep {self._out / BEST}"]
