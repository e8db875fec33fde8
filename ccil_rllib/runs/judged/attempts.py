"""A run's tests for a certificate, as its checkpoints hold them, and the evidence that bears on all of them."""

import copy
from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from ccil_rllib.certificate.certificate import Certificate, examined, today
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.inspection.fingerprint import Fingerprint
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.play.own_metrics import Metric
from ccil_rllib.policy.policy import Policy
from ccil_rllib.runs.folder.simulator import refuse_changes, simulator_changes
from ccil_rllib.verdict.independence import check_simulator
from ccil_rllib.verdict.judge import Judgement
from ccil_rllib.verdict.replay import replay
from ccil_rllib.verdict.sequential import Play
from ccil_rllib.verdict.terms import Terms

Record = dict[str, Any]
"""One policy, its series, its share of the chance of error, and its outcomes so far."""


def new_record(series: Series, terms: Terms, outcomes: Outcomes | None) -> Record:
    return {
        "policy": np.frombuffer(series.policy.to_bytes(), np.uint8),
        "series": {
            "seed": series.seed,
            "purpose": series.purpose,
            "deterministic": series.likeliest,
            "stream": series.stream,
        },
        "metrics": list(map(astuple, series.metrics)),
        "share": terms.share,
        "outcomes": outcomes and vars(outcomes),
    }


def costliest(algorithm: Any) -> dict[str, float]:
    """Of every episode of the run, whatever it was played for."""
    return dict(zip(algorithm.problem.limits, algorithm.tracker.costliest, strict=True))


def note_costliest(algorithm: Any, costs: Mapping[str, float]) -> None:
    algorithm.tracker.note_costs(np.array([[costs.get(name, -np.inf) for name in algorithm.problem.limits]]))


class Attempts:
    def __init__(self, algorithm: Any, fingerprint: Fingerprint | None, workers: int) -> None:
        """`fingerprint` is one that the simulator was just seen to match. Refuses a simulator that is not the one of
        the earlier attempts, or whose episodes are not independent."""
        self.algorithm, self.state = algorithm, algorithm.certification
        self.source = source = algorithm.problem.source
        self._terms = Terms.of(algorithm.problem, algorithm.settings)
        stored = self.state.get("fingerprint")
        if stored:
            self.fingerprint = Fingerprint.from_json(stored)
            if not fingerprint or fingerprint.to_json() != stored:
                refuse_changes(simulator_changes(self.fingerprint, source), source)
        else:
            self.fingerprint, finding = fingerprint or Fingerprint.take(source), check_simulator(source)
            if finding.dependence:
                raise UserError(f"No certificate can be given. {finding.dependence}")
            note_costliest(algorithm, finding.costliest)
            self.state["follows_seed"] = finding.follows_seed
        self.workers = workers if self.state.get("follows_seed", True) else 0
        note_costliest(algorithm, self.fingerprint.costliest)
        outcomes = self.state.get("latest", {}).get("outcomes")
        if outcomes:
            algorithm.tracker.note_costs(outcomes["costs"])
        for record in self._passed:
            refuse_changes(replay(self._series(record), Outcomes(**record["outcomes"])).changes, source)
        self.state["fingerprint"] = self.fingerprint.to_json()

    @property
    def terms(self) -> Terms:
        return self._terms.knowing(costliest(self.algorithm))

    def terms_of(self, record: Record) -> Terms:
        return replace(self.terms, share=record["share"], dependence=self.state.get("dependence"))

    @property
    def _passed(self) -> list[Record]:
        """The last to pass of each form."""
        return [self.state[key] for key in ("passed", "passed_otherwise") if key in self.state]

    def _series(self, record: Record) -> Series:
        policy, metrics = Policy.from_bytes(record["policy"].tobytes()), (Metric(*m) for m in record.get("metrics", ()))
        return Series(policy, self.source, **record["series"], fresh=True, metrics=tuple(metrics))

    def resume(self, record: Record) -> Play:
        return Play(self._series(record), self.workers, before=record["outcomes"] and Outcomes(**record["outcomes"]))

    def keep(self, record: Record) -> None:
        """Note one that has passed."""
        if _form(self.state.get("passed", record)) != _form(record):
            self.state["passed_otherwise"] = self.state["passed"]
        self.state["passed"] = record

    def standing(self, deterministic: bool | None) -> Certificate | None:
        """Give the last of this form that passed, or of either, if it still holds."""
        records = [record for record in self._passed if deterministic in (None, _form(record))]
        certificate = self.certificate(records[0]) if records else None
        return certificate if certificate and certificate.certified else None

    def certificate(self, record: Record, play: Play | None = None) -> Certificate:
        """Judge a test that has ended, with all that can be held against it. The simulator is examined only once."""
        play = play or self.resume(record)
        if "date" not in record:
            terms = examined(play, self.terms_of(record), self.fingerprint).terms
            note_costliest(self.algorithm, {name: budget.costliest for name, budget in terms.budgets.items()})
            self.state["dependence"], record["date"] = terms.dependence, today()
        judgement = Judgement(play.series, play.outcomes, play.sample(), self.terms_of(record))
        attempts, number = copy.deepcopy(self.state["attempts"]), record["series"]["stream"] // 2
        return Certificate(
            judgement, attempts, self.algorithm.config.method.name, self.fingerprint, number, record["date"]
        )


def _form(record: Record) -> bool:
    return record["series"]["deterministic"]
