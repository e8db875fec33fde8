"""Whatever a user does to a sweep, its runs' folders, results.csv and MLflow agree, and no result is lost."""

import csv
import json
import random
import shutil
from unittest import mock

import pytest

from ccil_rllib.cli.sweep_ui import ui
from ccil_rllib.errors import UserError
from ccil_rllib.sweeps.tracking import publisher, viewer
from tests.sweeps.desk import Desk

ACTS = ["resume", "add a seed", "delete", "extend", "fail", "cut off", "copy", "move", "edit", "lose the store", "view"]


def on_disk(out, file="summary.json"):
    return {path.parent.name: path.read_text() for path in out.glob(f"runs/*/{file}")}


def results(out):
    return {name: json.loads(text) for name, text in on_disk(out).items()}


class User:
    def __init__(self, desk, empty_store, rng):
        self.desk, self.empty_store, self.rng, self.gain = desk, empty_store, rng, 1
        self.asked = {"out": {"seeds": [0], "steps": 200}}
        self.learned_from = {}
        self.places = {}
        self.sent = {}
        """For each folder, what it has put into the store."""

    def ids(self, name):
        return {run.info.run_id: (run.info.status, run.data.metrics) for run in self.desk.tracked(name)}

    def act(self, act, name):
        desk, out, asked, fates = self.desk, self.desk.folder / name, self.asked[name], {}
        new = f"folder{self.rng.getrandbits(32)}"
        if act == "copy":
            shutil.copytree(out, desk.folder / new)
            self.asked[new], self.learned_from[new] = dict(asked), self.learned_from[name]
            name = new
        elif act == "move":
            out.rename(desk.folder / new)
            for table in (self.asked, self.learned_from, self.sent):
                table[new] = table.pop(name)
            name = new
        elif act in ("delete", "view"):
            run = f"belt-ccil-seed{self.rng.choice(asked['seeds'])}"
            suffix = json.loads((out / "sweep.json").read_text())["storage_suffix"]
            for folder in (out, desk.folder / f"storage/belt{suffix}"):
                shutil.rmtree(folder / "runs" / run, ignore_errors=True)
        elif act == "edit":
            self.gain += 1
            desk.set_gain(self.gain)
        elif act == "lose the store":
            self.empty_store(desk.folder / "team.db" if desk.uri else out / "mlflow.db")
            self.sent = {other: {} if desk.uri or other == name else sent for other, sent in self.sent.items()}
        elif act == "add a seed":
            asked["seeds"] = [*asked["seeds"], len(asked["seeds"])]
        if act in ("extend", "fail", "cut off"):
            asked["steps"] += 200
        if act in ("fail", "cut off", "add a seed", "delete") and self.rng.random() < (0.4, 1)[act[0] in "fc"]:
            fates = {self.rng.choice(asked["seeds"]): "is cut off" if act == "cut off" else "fails"}
        self.command(name, fates, act == "view")

    def command(self, name, fates, only_view=False):
        desk, out = self.desk, self.desk.folder / name
        before, known = results(out), {run for sent in self.sent.values() for run in sent}
        if only_view:
            with desk.environment(), mock.patch.object(viewer, "serve"):
                ui(out, None)
        else:
            if (before or on_disk(out, "curve.csv")) and self.learned_from[name] != self.gain:
                with pytest.raises(UserError, match="simulator of belt has changed") as refusal:
                    desk.sweep(name, **self.asked[name])
                assert results(out) == before
                for place in str(refusal.value).removesuffix(".").split(" from ")[1:]:
                    shutil.rmtree(place.removesuffix(" and"), ignore_errors=True)
                before = {}
            self.learned_from[name] = self.gain
            assert desk.sweep(name, **self.asked[name], fates=fates).publisher.error is None
        now = self.ids(name)
        for other, sent in self.sent.items():
            assert other == name or not desk.uri or sent.items() <= now.items(), "another folder's runs were changed"
        self.sent[name] = {run: now[run] for run in now if run in self.sent.get(name, {}) or run not in known}
        for run, summary in before.items():
            assert results(out)[run]["env_steps"] > summary["env_steps"] or results(out)[run] == summary
        self.assert_agreement(name)

    def assert_agreement(self, name):
        desk, out = self.desk, self.desk.folder / name
        truth, rows, runs, client = results(out), desk.rows(name), desk.tracked(name), desk.client(name)
        finished = {run: float(row["r_pen"]) for run, row in rows.items() if row["status"] == "finished"}
        assert finished == {run: summary["r_pen"] for run, summary in truth.items()}
        assert len({summary["return"] for summary in truth.values()}) <= 1, "two simulators are pooled"
        shown = {(run.info.run_name, run.info.status, run.data.metrics.get("r_pen")) for run in runs}
        expected = {
            run: (run, rows[run]["status"].upper() if run in rows else "KILLED", finished.get(run))
            for run in on_disk(out, "run.json")
        }
        assert shown >= set(expected.values())
        own = [run for run in runs if not desk.uri or run.info.run_id in self.sent[name]]
        assert len({run.info.run_name for run in own}) == len(own)
        for run in own:
            assert expected[run.info.run_name] == (run.info.run_name, run.info.status, run.data.metrics.get("r_pen"))
            curve = csv.DictReader(on_disk(out, "curve.csv")[run.info.run_name].splitlines())
            points = client.get_metric_history(run.info.run_id, "train/cost")
            assert sorted((p.step, p.value) for p in points) == [(int(r["env_steps"]), int(r["cost"])) for r in curve]


def sequences(count, **marks):
    return [pytest.param(seed, **marks) for seed in count]


@pytest.mark.parametrize("seed", sequences([1, 2]) + sequences(range(3, 40), marks=pytest.mark.slow))
def test_any_short_sequence_leaves_the_folder_its_results_and_mlflow_in_agreement(
    tmp_path, monkeypatch, empty_store, seed
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(publisher, "_PAUSE_SECONDS", 0.01)
    empty_store(tmp_path / "out/mlflow.db")
    uri = empty_store(tmp_path / "team.db") if seed % 2 else None
    rng = random.Random(seed)
    user = User(Desk(tmp_path, uri, tmp_path / "storage" if seed % 4 > 1 else None), empty_store, rng)
    user.command("out", {})
    for act in rng.choices(ACTS, [1, 2, 2, 2, 2, 1, 2, 1, 1, 1, 1], k=8):
        name = rng.choice(sorted(user.asked))
        print(act, name)
        user.act(act, name)
