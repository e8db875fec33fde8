import shutil

import mlflow
import pytest


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """It puts an empty MLflow database at a path, and returns its URI. MLflow takes seconds to make each."""
    template = tmp_path_factory.mktemp("store") / "empty.db"
    mlflow.MlflowClient(f"sqlite:///{template}").search_experiments()

    def make(path):
        path.parent.mkdir(exist_ok=True)
        path.unlink(missing_ok=True)
        return f"sqlite:///{shutil.copy(template, path)}"

    return make
