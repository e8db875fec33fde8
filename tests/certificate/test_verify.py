import dataclasses
import json
import re
import shutil
import subprocess

import onnx
import pandas as pd
import pytest

from ccil_rllib import load_policy
from ccil_rllib.errors import UserError
from ccil_rllib.play.episodes import episode_seeds
from ccil_rllib.runs.folder.finished_run import FinishedRun
from tests.certificate.support import HOUSE, spec, train
from tests.compatibility.support import unpack
from tests.envs.plants import Boiler
from tests.support import CCIL, command


def metadata(path):
    return {entry.key: entry.value for entry in onnx.load(path).metadata_props}


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_a_certificate_and_the_model_beside_it_hold(run):
    assert command("export", run, "--sampled", "--out", run / "a.onnx") == (
        0,
        f"Wrote {run}/a.onnx with its certificate\n",
        "",
    )
    status, said, _ = command("verify", run)
    assert status == 0 and said.count("ok  ") == 5 and "at most 7 kWh" in said


def test_an_edited_data_file_is_named_wherever_the_policy_is_used(house, run):
    (house / "tariff.txt").write_text("1.02")
    status, said, _ = command("verify", run)
    assert status == 3 and "mean cost was" in said
    _, printed, warned = command("evaluate", run, "--episodes=2", "--json")
    assert "does not hold" in warned and "mean cost was" in json.loads(printed)["simulator_changes"][0]
    assert "mean cost was" in command("export", run, "--sampled", "--out", run / "a.onnx")[2]
    assert metadata(run / "a.onnx")["certified"] == "false" and "certificate" not in metadata(run / "a.onnx")
    before = {path: path.read_bytes() for path in run.glob("[!.]*")}
    with pytest.raises(UserError, match=r"has changed.*mean cost was"):
        train(spec(house, max_updates=150), run)
    assert before == {path: path.read_bytes() for path in before}


def test_a_simulator_that_has_moved_and_gained_a_comment_is_the_same_one(house, run, tmp_path):
    edit(run / "run.json", str(house), str(tmp_path / "gone"))
    status, _, warned = command("export", run, "--sampled", "--out", tmp_path / "a.onnx")
    assert status == 0 and "Did not check" in warned
    assert [metadata(tmp_path / "a.onnx")[key] for key in ("certified", "simulator")] == ["true", "not checked"]
    assert command("verify", run)[0] == 3
    (tmp_path / "home.py").write_text(f"# moved\n{HOUSE}")
    shutil.copy(house / "tariff.txt", tmp_path)
    assert command("verify", run, "--env", tmp_path / "home.py")[0] == 0


def other_policy(run):
    policy = load_policy(run)
    return dataclasses.replace(policy, biases=[*policy.biases[:-1], policy.biases[-1] + 0.01])


def drop_the_dearest(run):
    table = pd.read_csv(run / "certificate.csv")
    table.drop(table.cost.idxmax()).to_csv(run / "certificate.csv", index=False)


def halve_the_costs(run):
    table = pd.read_csv(run / "certificate.csv")
    table.assign(cost=table.cost / 2).to_csv(run / "certificate.csv", index=False)


@pytest.mark.parametrize(
    ("spoil", "finding"),
    [
        (lambda run: other_policy(run).save(run / "policy.npz"), "policy: .*hash"),
        (drop_the_dearest, "does not list"),
        (halve_the_costs, "do not give"),
        (lambda run: (run / "certificate.csv").unlink(), "missing or damaged"),
        (lambda run: (run / "certificate.json").unlink(), "has none"),
        (lambda run: (run / "fingerprint.json").unlink(), "fingerprint.json is missing"),
        (lambda run: edit(run / "certificate.json", '"limit": 7.0', '"limit": 3.0'), "do not prove"),
        (lambda run: edit(run / "certificate.json", '"confidence": 0.95', '"confidence": 0.96'), "verdict"),
        (lambda run: edit(run / "certificate.json", '"form": "sampled"', '"form": "deterministic"'), "do not agree"),
        (lambda run: edit(run / "certificate.json", '"costs"', '"fees"'), "damaged"),
        (lambda run: edit(run / "certificate.html", "7 kWh", "5 kWh"), "certificate.html .*changed"),
    ],
)
def test_a_spoilt_folder_is_not_verified(run, spoil, finding):
    spoil(run)
    status, said, _ = command("verify", run)
    assert status == 3 and re.search(f"FAILS.*{finding}", said)


def test_a_model_is_judged_by_its_graph_and_not_by_its_word(run, tmp_path):
    word = {"certified": "true", "form": "sampled"}
    other_policy(run).export_onnx(tmp_path / "other.onnx", True, word)
    load_policy(run).export_onnx(tmp_path / "likeliest.onnx", False, word)
    load_policy(run).export_onnx(tmp_path / "renamed.onnx", True)
    (model := onnx.load(tmp_path / "renamed.onnx")).graph.name = "by another tool"
    onnx.save(model, tmp_path / "renamed.onnx")
    (tmp_path / "text.onnx").write_text("not a model")
    status, said, _ = command("verify", run, *sorted(tmp_path.glob("*.onnx")))
    likeliest, other, renamed, text = (line for line in said.splitlines() if "model:" in line)
    assert status == 3 and renamed.startswith("ok") and "deterministic form" in likeliest
    assert "does not give" in other and "cannot be loaded" in text


def test_a_certificate_without_a_fingerprint_says_so_and_is_checked_by_its_episodes(tmp_path):
    stored = unpack("release_3", tmp_path)
    (run,) = (path.parent for path in stored.glob("*/certificate.json"))
    status, _, warned = command("export", run, "--sampled", "--out", tmp_path / "a.onnx")
    assert status == 0 and "no fingerprint" in warned and metadata(tmp_path / "a.onnx")["certified"] == "true"
    status, said, _ = command("verify", run, tmp_path / "a.onnx", "--env", stored / "van.py")
    assert status == 0 and "no fingerprint" in said


def test_the_page_opens_with_the_claim_in_the_logs_own_words(run):
    page, facts = (run / "certificate.html").read_text(), json.loads((run / "certificate.json").read_text())
    text = re.sub(r"(?s)<style>.*</style>|<code>.*?</code>|<[^>]*>", " ", page)
    assert "Gas &lt;b&gt; averages at most 7 kWh per episode" in re.search(r"<p[^>]*>(.*?)</p>", page)[1]
    assert text.index(facts["date"][:4]) < text.index("What was assumed") < text.index("above 20 kWh")
    assert not re.search(r"[a-z]_[a-z]", text)


def test_the_other_form_gets_its_own_answer_and_loses_nothing(house, run):
    summary = train(spec(house, certify_form="deterministic"), run)
    assert (summary["certified"], summary["form"]) == (True, "deterministic")
    assert json.loads(command("evaluate", run, "--episodes=2", "--json")[1])["deterministic"] is True
    assert "of the sampled policy" in command("evaluate", run, "--episodes=2", "--sampled")[1]
    status, said, _ = command("verify", run / "certified-sampled")
    assert status == 0 and "takes sampled actions" in said


def test_an_evaluation_that_breaks_the_bound_voids_the_certificate_for_good(house, run, monkeypatch):
    """The burst pipe comes on one day that no earlier episode met."""
    day, step, reset = episode_seeds(1000, 0, 2)[1], Boiler.step, Boiler.reset
    monkeypatch.setattr(
        Boiler, "reset", lambda self, seed: setattr(self, "burst", seed == day) or reset(self, seed=seed)
    )
    monkeypatch.setattr(Boiler, "step", lambda s, a: (*step(s, a)[:4], {"cost": 50.0}) if s.burst else step(s, a))
    assert "The certificate is void" in command("evaluate", run, "--episodes=2")[1]
    status, said, _ = command("verify", run)
    assert status == 3 and "cost was 300" in said
    assert "is void" in command("export", run, "--sampled", "--out", run / "a.onnx")[2]
    with pytest.raises(UserError, match="has a cost of 300"):
        train(spec(house, max_updates=150), run)


@pytest.mark.slow
@pytest.mark.parametrize("call", ["sys.exit(0)", "os._exit(0)"])
def test_a_simulator_cannot_end_a_command_with_status_0(run, tmp_path, call):
    (tmp_path / "quits.py").write_text(f"import os, sys\n{call}")
    result = subprocess.run([*CCIL, "verify", run, "--env", tmp_path / "quits.py"], capture_output=True, text=True)
    assert result.returncode and "exit" in (result.stdout + result.stderr).lower()


def test_the_default_export_is_the_form_that_was_tested_and_the_other_is_marked(run, tmp_path):
    assert (
        command("export", run, "--out", tmp_path / "a.onnx")[0] == command("verify", run, tmp_path / "a.onnx")[0] == 0
    )
    assert "untested" in command("export", run, "--deterministic", "--out", tmp_path / "b.onnx")[2]
    said = [
        [metadata(tmp_path / name)[key] for key in ("form", "tested", "certified")] for name in ("a.onnx", "b.onnx")
    ]
    assert said == [["sampled", "true", "true"], ["deterministic", "false", "false"]]


def test_a_policy_that_did_not_pass_is_exported_only_by_force(house, tmp_path):
    summary, model = train(spec(house, certify=False, cost_limit=2), tmp_path / "run"), tmp_path / "a.onnx"
    assert not summary["passed"] and "above the limit of 2" in summary["failures"][0]
    assert command("export", tmp_path / "run", "--out", model)[0] == 3 and not model.exists()
    assert command("export", tmp_path / "run", "--out", model, "--force")[0] == 0
    assert (metadata(model)["passed"], json.loads(metadata(model)["failures"])) == ("false", summary["failures"])


def test_an_earlier_releases_policy_gets_the_form_and_the_gate_of_its_run(tmp_path):
    (run,) = (path.parent for path in unpack("release_3", tmp_path).glob("*/certificate.json"))
    assert not load_policy(run).deterministic and FinishedRun.open(run).summary["passed"]
    edit(run / "certificate.json", '"form": "sampled"', '"form": "deterministic"')
    assert load_policy(run).deterministic and load_policy(run / "policy.npz").deterministic
    summary = json.loads((run / "summary.json").read_text())
    (run / "summary.json").write_text(json.dumps(summary | {"return": 0.1, "return_interval": [0, 0.2]}))
    assert command("export", run, "--out", tmp_path / "a.onnx")[0] == 3
