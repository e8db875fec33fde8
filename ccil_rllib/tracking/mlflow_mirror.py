"""Bringing MLflow into agreement with a sweep's folder.

Each call compares and sends what is missing, so repeating it after any fault adds no run and no point twice.
"""

import contextlib
import os
import sqlite3
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.records import run_folder
from ccil_rllib.records.sweep_folder import RUNS, Ledger

DATABASE = "mlflow.db"
_ROWS_PER_CALL = 60  # MLflow takes 1,000 metrics a call
_EVERY_ROW_HAS = "train/limit"


def local_uri(out: Path) -> str:
    return f"sqlite:///{(out / DATABASE).resolve()}"


def ranking_page(out: Path, name: str) -> str:
    """The address, within MLflow's UI, of a sweep's runs in order of r_pen."""
    with contextlib.closing(sqlite3.connect(out / DATABASE)) as database:
        try:
            found = database.execute("SELECT experiment_id FROM experiments WHERE name = ?", [name]).fetchone()
        except sqlite3.Error:  # the sweep is still making its tables
            found = None
    view = {"orderByKey": "metrics.`r_pen`", "orderByAsc": "false"}
    return f"/#/experiments/{found[0]}/runs?{urlencode(view)}" if found else ""


@dataclass
class _Remote:
    id: str
    status: str
    start_time: int
    last_step: int | None = None
    """Of the curve. None until it has been looked up."""


class MlflowMirror:
    def __init__(self, out: Path, ledger: Ledger, uri: str | None) -> None:
        self._out, self._ledger, self._uri = out, ledger, uri
        self._runs: dict[str, _Remote] | None = None

    def _connect(self) -> dict[str, _Remote]:
        # By default an unreachable server blocks each call for minutes, and a retried call can create a run twice.
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "10")
        import mlflow

        self._client = client = mlflow.MlflowClient(self._uri or local_uri(self._out))
        artifacts = None if str(self._uri).startswith("http") else (self._out / "mlartifacts").resolve().as_uri()
        experiment = client.get_experiment_by_name(self._ledger.name)
        if experiment:
            self._experiment = experiment.experiment_id
        else:
            kind = {"mlflow.experimentKind": "custom_model_development"}  # opens the UI on the table of runs
            self._experiment = client.create_experiment(self._ledger.name, artifacts, kind)
        runs: dict[str, _Remote] = {}
        token = None
        while True:
            page = client.search_runs([self._experiment], f"tags.sweep_id = '{self._ledger.id}'", page_token=token)
            runs |= {r.data.tags["run"]: _Remote(r.info.run_id, r.info.status, r.info.start_time) for r in page}
            if not (token := page.token):
                return runs

    def update(self, name: str, status: str, summary: dict[str, Any] | None, failure: str | None) -> None:
        try:
            self._runs = self._connect() if self._runs is None else self._runs
            self._update(self._runs, name, status, summary, failure)
        except BaseException:
            self._runs = None  # the failed call may have taken effect: ask the server again
            raise

    def _update(
        self,
        runs: dict[str, _Remote],
        name: str,
        status: str,
        summary: dict[str, Any] | None,
        failure: str | None,
    ) -> None:
        from mlflow.entities import Metric, Param, RunTag

        client, description, folder = self._client, self._ledger.runs[name], self._out / RUNS / name
        if name not in runs:
            tags = {key: str(description[key]) for key in ("env", "method", "seed", "recipe", "variant")}
            info = client.create_run(
                self._experiment, None, {**tags, "run": name, "sweep_id": self._ledger.id}, name
            ).info
            runs[name] = _Remote(info.run_id, info.status, info.start_time)
        remote = runs[name]
        if remote.status == status == "FINISHED":
            return
        if remote.last_step is None:
            params = {key: description[key] for key in ("env", "method", "seed", "recipe", "demonstrations")}
            known = client.get_run(remote.id).data.params
            params = {key: value for key, value in (params | description["settings"]).items() if key not in known}
            client.log_batch(remote.id, params=[Param(key, str(value)) for key, value in params.items()])
            remote.last_step = max((m.step for m in client.get_metric_history(remote.id, _EVERY_ROW_HAS)), default=-1)

        # Times follow from the run alone, so MLflow recognises a point that arrives twice.
        def points(values: dict[str, Any], prefix: str, step: int) -> list[Metric]:
            time = remote.start_time + int(1000 * values["train_seconds"])
            return [Metric(prefix + k, float(v), time, step) for k, v in values.items() if isinstance(v, int | float)]

        rows = [row for row in run_folder.read_curve(folder) if run_folder.curve_step(row) > remote.last_step]
        for start in range(0, len(rows), _ROWS_PER_CALL):
            some = rows[start : start + _ROWS_PER_CALL]
            client.log_batch(remote.id, [m for row in some for m in points(row, "train/", run_folder.curve_step(row))])
            remote.last_step = run_folder.curve_step(some[-1])
        if summary:
            final = {key: value for key, value in summary.items() if key != "version"}
            client.log_batch(
                remote.id,
                points(final, "", summary["env_steps"]),
                tags=[RunTag("verdict", summary["verdict"])],
            )
            client.log_artifact(remote.id, str(folder / POLICY_FILE))
        if failure:
            client.set_tag(remote.id, "error", failure[:4000])
        elif remote.status == "FAILED":
            client.set_tag(remote.id, "error", "")
        if remote.status != status:  # last, so that a FINISHED run is complete
            (client.update_run if status == "RUNNING" else client.set_terminated)(remote.id, status)
            remote.status = status
