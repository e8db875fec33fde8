"""release_2_swimmer.tar.xz was written by commit c35ab64, with the `write.py` inside it: a run and a sweep on a
built-in task, and the demonstrations that the machine had recorded for it. Never write it again."""

import pytest

from ccil_rllib.problem.experts import task_demonstrations
from ccil_rllib.tasks.catalog import TASKS
from tests.compatibility.support import assert_resumes, read, unpack
from tests.support import ccil


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setenv("CCIL_CACHE_DIR", str(tmp_path / "cache"))
    return unpack("release_2_swimmer", tmp_path)


def assert_keeps_its_demonstrations(run, command):
    before = read(run / "summary.json")
    assert before["demonstrations"] != task_demonstrations(TASKS["Swimmer"]).select(range(4)).digest
    assert_resumes([run], command, steps=4000)
    after = read(run / "summary.json")
    assert (after["demonstrations"], after["expert_cost"]) == (before["demonstrations"], before["expert_cost"])


def test_a_run_goes_on_with_the_demonstrations_that_it_began_with(stored):
    flags = (stored / "flags.txt").read_text().splitlines()
    run = stored / "runs/Swimmer-ccil-seed0"
    assert_keeps_its_demonstrations(run, lambda: ccil("train", *flags, "--steps=4000", cwd=stored, status=3))


@pytest.mark.slow
def test_so_does_a_sweep(stored):
    file = stored / "swim.yaml"
    file.write_text(file.read_text().replace("2000", "4000"))
    run = stored / "swim/runs/Swimmer-ccil-seed0"
    assert_keeps_its_demonstrations(run, lambda: ccil("sweep", file, "--out=swim", cwd=stored))
