import shutil

import pytest

from tests.certificate.support import build_house, spec, train


@pytest.fixture(scope="session")
def certified_house(tmp_path_factory):
    build_house(folder := tmp_path_factory.mktemp("house"))
    assert train(spec(folder), folder / "run")["certified"]
    return folder


@pytest.fixture
def house(certified_house):
    """Its tariff is put back afterwards."""
    yield certified_house
    (certified_house / "tariff.txt").write_text("1.0")


@pytest.fixture
def run(house, tmp_path):
    return shutil.copytree(house / "run", tmp_path / "run")
