"""MLflow's own server on a sweep's folder, with the sweep's live page beside it."""

import os
import socket
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from ccil_rllib.sweeps.folder.sweep_folder import LIVE_PAGE
from ccil_rllib.sweeps.folder.sweep_status import SweepState
from ccil_rllib.sweeps.grid import MAX_RUNS
from ccil_rllib.sweeps.tracking.local_store import local_uri
from ccil_rllib.sweeps.tracking.store import RANKINGS, open_client

_RUNS_ON_A_PAGE = 100


def pages(state: SweepState) -> dict[str, str]:
    """Return the title and the path of each page that is worth a link. The comparison of methods comes first."""
    experiment = open_client(local_uri(state.out)).get_experiment_by_name(state.ledger.name)
    if experiment is None:  # the sweep has yet to make it
        return {"MLflow": "/", "The sweep as it runs": "/live"}
    summaries = [result.summary for result in state.results.values()]
    key = max(RANKINGS, key=lambda key: sum(summary.get(key) is not None for summary in summaries))

    def path(view: str, mode: str) -> str:
        query = {"viewStateShareKey": f"{view}-{key}", "compareRunsMode": mode, "workflowType": "machine_learning"}
        return f"/#/experiments/{experiment.experiment_id}/runs?{urlencode(query)}"

    return {
        f"Methods by {key}": path("methods", "CHART"),
        f"Runs by {key}": path("by", "TABLE"),
        "The sweep as it runs": "/live",
    }


def serve(out: Path, listener: socket.socket) -> None:
    """Serve until interrupted. `mlflow server` would load MLflow twice more, in processes of its own."""
    import flask
    import uvicorn  # MLflow switches its checks of a request's host on if it finds this loaded
    from mlflow import server

    os.environ[server.BACKEND_STORE_URI_ENV_VAR] = local_uri(out)
    os.environ[server.ARTIFACT_ROOT_ENV_VAR] = str(out.resolve())
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")  # a viewer needs no job workers

    @server.app.get("/live")
    def live() -> Any:
        return flask.send_from_directory(out.resolve(), LIVE_PAGE, max_age=0)

    @server.app.before_request
    def load_all_runs() -> None:
        """MLflow's page averages only the runs that it has loaded, and those would be the best hundred."""
        query = flask.request.get_json(silent=True) if flask.request.path.endswith("/runs/search") else None
        if isinstance(query, dict) and query.get("max_results") == _RUNS_ON_A_PAGE and "ajax-api" in flask.request.path:
            query["max_results"] = MAX_RUNS

    uvicorn.Server(uvicorn.Config("mlflow.server.fastapi_app:app", log_level="warning")).run([listener])
