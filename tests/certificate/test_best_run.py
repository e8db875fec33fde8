import json
import shutil

import pandas as pd
import pytest

from ccil_rllib.runs.judged.best_run import certify_best
from tests.certificate.support import spec, train
from tests.support import command


def restated(run, name, job, **cost):
    """A copy whose summary says this of it."""
    copy = shutil.copytree(run, run.with_name(name))
    summary = json.loads((copy / "summary.json").read_text())
    summary["costs"]["cost"] |= cost
    (copy / "summary.json").write_text(json.dumps(summary | {"job": job}))
    return copy


def test_the_best_run_is_certified_on_episodes_of_its_own_and_each_new_choice_spends_a_share(house, run, tmp_path):
    runs = [restated(run, "idle", 0.3), restated(run, "good", 0.7), restated(run, "rash", 0.99, provable_limit=9)]
    source, out = spec(house).problem.source, tmp_path / "best"
    answer = certify_best(runs, out, source)
    assert (answer["certified"], answer["run"]) == (True, "good") and command("verify", out)[0] == 0
    seeds = [set(pd.read_csv(folder / "certificate.csv").seed) for folder in (run, out)]
    assert not seeds[0] & seeds[1]
    first = (out / "certificate.json").read_text()
    assert certify_best(runs, out, source) == answer and (out / "certificate.json").read_text() == first

    train(spec(house, seed=1, certify=False), tmp_path / "new")
    assert certify_best([*runs, restated(tmp_path / "new", "better", 0.9)], out, source)["run"] == "better"
    allowed = [json.loads(text)["error_allowed"] for text in (first, (out / "certificate.json").read_text())]
    assert allowed == pytest.approx([0.05 / 2, 0.05 / 6]) and command("evaluate", out, "--episodes=2")[0] == 0

    answer = certify_best([*runs, restated(run, "crashed", 0.1, costliest_seen=500)], out, source)
    assert not answer["certified"] and "was 500" in answer["notes"][0] and command("verify", out)[0] == 3
