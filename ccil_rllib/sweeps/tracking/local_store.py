"""The MLflow store inside a sweep's folder."""

import contextlib
import functools
import math
import shutil
import sqlite3
import sys
import time
import uuid
from pathlib import Path
from urllib.parse import quote

from ccil_rllib.sweeps.tracking.store import Point, Remote, Store

DATABASE, ARTIFACTS = "mlflow.db", "mlartifacts"
_CACHE_KIB = 2**18


def local_uri(out: Path) -> str:
    return f"sqlite:///{quote(str((out / DATABASE).resolve()))}"


def set_aside_if_foreign(out: Path) -> None:
    """MLflow refuses a store that is damaged, or that another of its versions wrote. This one is only a copy, so it
    can begin again."""
    from mlflow.store.db.utils import _get_latest_schema_revision

    if not (path := out / DATABASE).exists():
        return
    with contextlib.closing(sqlite3.connect(path)) as database:
        try:
            found = database.execute("SELECT version_num FROM alembic_version").fetchone()
        except sqlite3.OperationalError:  # MLflow makes the tables, or says what is wrong
            return
        except sqlite3.DatabaseError:
            found = ["damaged"]
    if found and found[0] != _get_latest_schema_revision():
        path.rename(out / f"{DATABASE}.{uuid.uuid4().hex[:6]}.old")


def adopt_artifacts(out: Path) -> str:
    """Point the store at the artifacts beside it, and return their URI.

    MLflow keeps absolute paths and has no call that changes them, so a moved or copied store names its old folder.
    """
    root = (out / ARTIFACTS).resolve().as_uri()
    with contextlib.closing(sqlite3.connect(out / DATABASE)) as database, database:
        ours = "SELECT experiment_id, artifact_location FROM experiments WHERE artifact_location LIKE '%/mlartifacts'"
        for experiment, old in database.execute(f"{ours} AND artifact_location != ?", [root]).fetchall():
            database.execute("UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", [root, experiment])
            move = "UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?) WHERE experiment_id = ?"
            database.execute(move, [old, root, experiment])
    return root


def _stored(point: Point, run: str) -> tuple:
    """Return the point's row, in which a value that SQL lacks is stored as MLflow would."""
    key, value, time, step = point
    if math.isfinite(value):
        return key, value, time, step, 0, run
    undefined = math.isnan(value)
    return key, 0.0 if undefined else math.copysign(sys.float_info.max, value), time, step, int(undefined), run


class LocalStore(Store):
    """MLflow makes its tables and reads them. Runs are written as plain rows, which is many times quicker than through
    its object mapper."""

    def __init__(self, out: Path, experiment: str) -> None:
        self._out = out.resolve()
        set_aside_if_foreign(out)
        super().__init__(local_uri(out), experiment)

    def _artifact_root(self) -> str:
        return adopt_artifacts(self._out)

    @functools.cached_property
    def _database(self) -> sqlite3.Connection:
        """Many runs go into one transaction: each run's points touch many pages, which a commit writes whole."""
        database = sqlite3.connect(f"{(self._out / DATABASE).as_uri()}?mode=rw", timeout=20, uri=True)
        database.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
        return database

    def flush(self) -> None:
        if database := vars(self).pop("_database", None):
            with contextlib.closing(database):
                database.commit()

    def delete(self, run: str) -> None:
        self.flush()
        super().delete(run)

    def create(self, name: str, tags: dict[str, str]) -> Remote:
        run = Remote(
            uuid.uuid4().hex, "RUNNING", int(1000 * time.time()), None, tags | {"mlflow.runName": name}, {}, {}
        )
        self._database.execute(
            "INSERT INTO runs (run_uuid, name, status, start_time, artifact_uri, experiment_id, lifecycle_stage, "
            "source_type, source_name, source_version, entry_point_name, user_id) "
            "VALUES (?, ?, ?, ?, ?, ?, 'active', 'UNKNOWN', '', '', '', 'unknown')",
            [run.id, name, run.status, run.start_time, self._artifacts(run.id).as_uri(), self._experiment],
        )
        self.label(run.id, {}, run.tags)
        return run

    def label(self, run: str, params: dict[str, str], tags: dict[str, str]) -> None:
        for table, values in (("params", params), ("tags", tags)):
            rows = [(*item, run) for item in values.items()]
            self._database.executemany(f"REPLACE INTO {table} (key, value, run_uuid) VALUES (?, ?, ?)", rows)

    def log(self, run: str, points: list[Point]) -> None:
        rows = [_stored(point, run) for point in points]
        columns = "(key, value, timestamp, step, is_nan, run_uuid) VALUES (?, ?, ?, ?, ?, ?)"
        self._database.executemany(f"INSERT OR IGNORE INTO metrics {columns}", rows)
        self._database.executemany(f"REPLACE INTO latest_metrics {columns}", {row[0]: row for row in rows}.values())

    def _artifacts(self, run: str) -> Path:
        return self._out / ARTIFACTS / run / "artifacts"

    def attach(self, run: str, files: list[Path]) -> None:
        self._artifacts(run).mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, self._artifacts(run) / file.name)

    def set_status(self, run: str, status: str) -> None:
        end_time = None if status == "RUNNING" else int(1000 * time.time())
        self._database.execute("UPDATE runs SET status = ?, end_time = ? WHERE run_uuid = ?", [status, end_time, run])
