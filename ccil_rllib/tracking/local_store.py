"""The MLflow store inside a sweep's folder."""

import contextlib
import sqlite3
import uuid
from pathlib import Path
from urllib.parse import quote, urlencode

DATABASE = "mlflow.db"


def local_uri(out: Path) -> str:
    return f"sqlite:///{quote(str((out / DATABASE).resolve()))}"


def set_aside_if_foreign(out: Path) -> None:
    """MLflow refuses a store that another of its versions wrote. This one is only a copy, so it can begin again."""
    from mlflow.store.db.utils import _get_latest_schema_revision

    if not (path := out / DATABASE).exists():
        return
    with contextlib.closing(sqlite3.connect(path)) as database:
        try:
            found = database.execute("SELECT version_num FROM alembic_version").fetchone()
        except sqlite3.DatabaseError:  # MLflow says what is wrong with it
            return
    if found and found[0] != _get_latest_schema_revision():
        path.rename(out / f"{DATABASE}.{uuid.uuid4().hex[:6]}.old")


def adopt_artifacts(out: Path) -> str:
    """Point the store at the artifacts beside it, and return their URI.

    MLflow keeps absolute paths and has no call that changes them, so a moved or copied store names its old folder.
    """
    root = (out / "mlartifacts").resolve().as_uri()
    with contextlib.closing(sqlite3.connect(out / DATABASE)) as database, database:
        ours = "SELECT experiment_id, artifact_location FROM experiments WHERE artifact_location LIKE '%/mlartifacts'"
        for experiment, old in database.execute(f"{ours} AND artifact_location != ?", [root]).fetchall():
            database.execute("UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", [root, experiment])
            move = "UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?) WHERE experiment_id = ?"
            database.execute(move, [old, root, experiment])
    return root


def ranking_page(out: Path, name: str) -> str:
    """The address, within MLflow's UI, of a sweep's runs in order of r_pen."""
    with contextlib.closing(sqlite3.connect(out / DATABASE)) as database:
        try:
            found = database.execute("SELECT experiment_id FROM experiments WHERE name = ?", [name]).fetchone()
        except sqlite3.Error:  # the sweep is still making its tables
            found = None
    view = {"orderByKey": "metrics.`r_pen`", "orderByAsc": "false"}
    return f"/#/experiments/{found[0]}/runs?{urlencode(view)}" if found else ""
