"""Bringing MLflow into agreement with a sweep's folder.

Each call compares and sends what is missing, so repeating it after any fault adds no run and no point twice.
"""

import os
import re
from dataclasses import dataclass
from typing import Any

from ccil_rllib.records import run_folder
from ccil_rllib.records.storage import Folder
from ccil_rllib.records.sweep_folder import RUNS, each_cost, read_description
from ccil_rllib.records.sweep_status import SweepState
from ccil_rllib.tracking.local_store import adopt_artifacts, local_uri, set_aside_if_foreign

_ROWS_PER_CALL = 60
_LONGEST_PARAM = 500
_EVERY_ROW_HAS = "train/train_seconds"


@dataclass
class _Remote:
    id: str
    status: str
    start_time: int
    params: dict[str, str]
    last_step: int | None = None
    """Of the curve. None until it has been looked up."""

    @classmethod
    def of(cls, run: Any) -> "_Remote":
        return cls(run.info.run_id, run.info.status, run.info.start_time, run.data.params)


def _key(name: str) -> str:
    """Costs have their users' names. MLflow takes only some characters, in what must be a plain relative path."""
    return "/".join(part if part.strip(".") else "_" for part in re.sub(r"[^\w/. -]", "_", name[:200]).split("/"))


class MlflowMirror:
    def __init__(self, state: SweepState, uri: str | None) -> None:
        self._state, self._uri = state, uri
        self._runs: dict[str, _Remote] | None = None

    def connect(self) -> dict[str, _Remote]:
        """It raises if MLflow as a whole cannot be used."""
        if self._runs is not None:
            return self._runs
        # By default an unreachable server blocks each call for minutes, and a retried call can create a run twice.
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "10")
        os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")  # the URL may hold a password
        import mlflow

        if not self._uri:
            set_aside_if_foreign(self._state.out)
        self._client = mlflow.MlflowClient(self._uri or local_uri(self._state.out))
        self._experiment = self._find_experiment()
        runs: dict[str, _Remote] = {}
        ours, token = f"tags.sweep_id = '{self._state.ledger.id}'", None
        while True:
            page = self._client.search_runs([self._experiment], ours, page_token=token)
            runs |= {run.data.tags["run"]: _Remote.of(run) for run in page}
            if not (token := page.token):
                self._runs = runs
                return runs

    def _find_experiment(self) -> str:
        client, name = self._client, self._state.ledger.name
        found, artifacts = client.get_experiment_by_name(name), None if self._uri else adopt_artifacts(self._state.out)
        if found and found.lifecycle_stage == "active":
            return found.experiment_id
        if found:  # a deleted experiment keeps its name, and only an active one can be given another
            client.restore_experiment(found.experiment_id)
            client.rename_experiment(found.experiment_id, f"{name} (deleted {found.experiment_id})")
            client.delete_experiment(found.experiment_id)
        kind = {"mlflow.experimentKind": "custom_model_development"}  # opens the UI on the table of runs
        return client.create_experiment(name, artifacts, kind)

    def update(self, name: str, status: str) -> None:
        try:
            self._update(name, status)
        except BaseException:
            self._runs = None  # the failed call may have taken effect: ask the server again
            raise

    def _find_run(self, name: str, status: str) -> _Remote:
        from mlflow.entities import Param

        runs, state = self.connect(), self._state
        description = state.ledger.runs[name]
        if status == "FINISHED":  # it may since have been asked for more
            description = description | (read_description(Folder.at(state.out) / RUNS / name) or {})
        values = {key: description[key] for key in ("env", "method", "seed", "recipe", "demonstrations")}
        values |= {"env_args": arguments} if (arguments := description["source"].get("env_args")) else {}
        params = {key: str(value)[:_LONGEST_PARAM] for key, value in (values | description["settings"]).items()}
        if name in runs and any(params.get(key, old) != old for key, old in runs[name].params.items()):
            self._client.delete_run(runs.pop(name).id)  # MLflow lets no parameter change
        if name not in runs:
            tags = {key: str(description[key]) for key in ("env", "method", "seed", "recipe", "variant")}
            tags |= {"run": name, "sweep_id": state.ledger.id}
            runs[name] = _Remote.of(self._client.create_run(self._experiment, None, tags, name))
        if new := [Param(key, value) for key, value in params.items() if key not in runs[name].params]:
            self._client.log_batch(runs[name].id, params=new)
            runs[name].params = params
        return runs[name]

    def _update(self, name: str, status: str) -> None:
        from mlflow.entities import Metric, RunTag

        remote = self._find_run(name, status)
        client, folder = self._client, self._state.out / RUNS / name
        if remote.status == status == "FINISHED":
            return
        if remote.last_step is None:
            remote.last_step = max((m.step for m in client.get_metric_history(remote.id, _EVERY_ROW_HAS)), default=-1)

        # Times follow from the run alone, so MLflow recognises a point that arrives twice.
        def points(values: dict[str, Any], prefix: str, step: int) -> list[Metric]:
            time = remote.start_time + int(1000 * values["train_seconds"])
            numbers = {key: float(value) for key, value in values.items() if isinstance(value, int | float)}
            return [Metric(_key(prefix + key), value, time, step) for key, value in numbers.items()]

        rows = [row for row in run_folder.read_curve(folder) if run_folder.curve_step(row) > remote.last_step]
        for start in range(0, len(rows), _ROWS_PER_CALL):
            some = rows[start : start + _ROWS_PER_CALL]
            client.log_batch(remote.id, [m for row in some for m in points(row, "train/", run_folder.curve_step(row))])
            remote.last_step = run_folder.curve_step(some[-1])
        if status == "FINISHED":
            summary = self._state.summaries[name]
            final = {key: value for key, value in summary.items() if key != "version"} | each_cost(summary)
            tags = [RunTag(_key(key), value) for key, value in final.items() if key.startswith("verdict") and value]
            client.log_batch(remote.id, points(final, "", summary["env_steps"]), tags=tags)
            for file in run_folder.FINAL_FILES:
                if (folder / file).exists():
                    client.log_artifact(remote.id, str(folder / file))
        failure = self._state.ledger.failures.get(name, "")
        if failure or remote.status == "FAILED":
            client.set_tag(remote.id, "error", failure[:4000])
        if remote.status != status:  # last, so that a FINISHED run is complete
            (client.update_run if status == "RUNNING" else client.set_terminated)(remote.id, status)
            remote.status = status
