"""The few things that a sweep asks of an MLflow server or database."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RANKINGS = "r_pen", "score", "penalized_job"
"""The runs are compared by the first of these that most of them have."""


def _views() -> dict[str, str]:
    """Return the experiment's tags that hold its views, since an address cannot choose columns or charts.

    For each ranking, by-KEY is the table of runs in its order, and methods-KEY the chart of each method's mean.
    """
    template, views = Path(__file__).with_name("views.json").read_text(), {}
    for key in RANKINGS:
        for name, view in json.loads(template.replace("RANKING", key)).items():
            views[f"mlflow.sharedViewState.{name}"] = json.dumps(view)
    return views


Point = tuple[str, float, int, int]
"""It holds a metric's key, value, time and step."""


@dataclass
class Remote:
    """A run as the store has it. `metrics` are the latest values, and times are in milliseconds."""

    id: str
    status: str
    start_time: int
    end_time: int | None
    tags: dict[str, str]
    params: dict[str, str]
    metrics: dict[str, float]

    @classmethod
    def of(cls, run: Any) -> "Remote":
        info, data = run.info, run.data
        return cls(info.run_id, info.status, info.start_time, info.end_time, data.tags, data.params, data.metrics)


def open_client(uri: str) -> Any:
    """MLflow keeps a SQLite file open for the life of the process, even after it was deleted or replaced."""
    import mlflow
    from mlflow.store.db.utils import _all_tables_exist
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
    from mlflow.tracking._tracking_service.utils import _tracking_store_registry

    if uri.startswith("sqlite") and (engine := SqlAlchemyStore._engine_map.get(uri)):
        engine.dispose()
        if not _all_tables_exist(engine):  # only a new store makes them
            _tracking_store_registry._get_store_with_resolved_uri.cache_clear()
    return mlflow.MlflowClient(uri)


class Store:
    """One experiment. Constructing it raises if MLflow as a whole cannot be used."""

    def __init__(self, uri: str, experiment: str) -> None:
        # By default an unreachable server blocks each call for minutes, and a retried call can create a run twice.
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "10")
        os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")  # the URL may hold a password
        self._client = open_client(uri)
        self._experiment = self._find_experiment(experiment)

    def _artifact_root(self) -> str | None:
        return None

    def _find_experiment(self, name: str) -> str:
        client, artifacts, views = self._client, self._artifact_root(), _views()
        found = client.get_experiment_by_name(name)
        if found and found.lifecycle_stage == "active":
            for tag, view in views.items() - found.tags.items():
                client.set_experiment_tag(found.experiment_id, tag, view)
            return found.experiment_id
        if found:  # a deleted experiment keeps its name, and only an active one can be given another
            client.restore_experiment(found.experiment_id)
            client.rename_experiment(found.experiment_id, f"{name} (deleted {found.experiment_id})")
            client.delete_experiment(found.experiment_id)
        kind = {"mlflow.experimentKind": "custom_model_development"}  # opens the UI on the table of runs
        return client.create_experiment(name, artifacts, kind | views)

    def runs(self, sweep_id: str) -> list[Remote]:
        """Return the sweep's active runs."""
        found, token = [], None
        while True:
            page = self._client.search_runs([self._experiment], f"tags.sweep_id = '{sweep_id}'", page_token=token)
            found += [Remote.of(run) for run in page]
            if not (token := page.token):
                return found

    def flush(self) -> None:
        """A store may hold writes back until this is called."""

    def create(self, name: str, tags: dict[str, str]) -> Remote:
        return Remote.of(self._client.create_run(self._experiment, None, tags, name))

    def label(self, run: str, params: dict[str, str], tags: dict[str, str]) -> None:
        from mlflow.entities import Param, RunTag

        self._client.log_batch(run, [], [Param(*item) for item in params.items()], [RunTag(*t) for t in tags.items()])

    def log(self, run: str, points: list[Point]) -> None:
        from mlflow.entities import Metric

        self._client.log_batch(run, [Metric(*point) for point in points])

    def attach(self, run: str, files: list[Path]) -> None:
        for file in files:
            self._client.log_artifact(run, str(file))

    def set_status(self, run: str, status: str) -> None:
        (self._client.update_run if status == "RUNNING" else self._client.set_terminated)(run, status)

    def delete(self, run: str) -> None:
        """MLflow keeps it under Deleted, from where a user can restore it."""
        self._client.delete_run(run)
