"""Real runs on the delivery example: extending them, certifying them, and what is then said of them."""

import contextlib
import json
import shutil

import onnx
import pandas as pd
import pytest
from typer.testing import CliRunner

import ccil_rllib
from ccil_rllib import load_demonstrations, load_policy
from ccil_rllib.cli.main import app
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import DataWarning, UserError
from ccil_rllib.problem.problem import DemoOptions, pose_problem
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.runs.local_run import claim, train_here
from ccil_rllib.runs.run import carry_out
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.settings.recipes import METHODS, resolve_settings
from tests.support import DELIVERY, DELIVERY_LOG, QUICK_START

LOOSE = {"cost_limit": 40, "max_episode_cost": 200}


def spec(method="ccil", env_args=None, **overrides):
    overrides = ({"max_updates": 100} if method == "bc" else {"steps": 800, "batch_size": 400}) | overrides
    settings, source = (
        resolve_settings(METHODS[method], "paper", overrides),
        EnvSource.parse(DELIVERY, None, None, env_args),
    )
    problem = pose_problem(METHODS[method], settings, source, DELIVERY_LOG, DemoOptions(skip_checks=True))
    return RunSpec(problem, METHODS[method], "paper", 0, overrides, checkpoint_seconds=0)


def train(run, out):
    with claim(out, run):
        return train_here(run, out, lambda figures: None)


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def evaluate(folder, *arguments):
    return json.loads(command("evaluate", folder, "--json", *arguments))


@pytest.fixture(scope="module")
def certified(tmp_path_factory):
    out = tmp_path_factory.mktemp("certified")
    assert not {"certified", "test_seconds"} & train(spec("bc", **LOOSE), out).keys()
    summary = train(spec("bc", certify=True, **LOOSE), out)
    assert (summary["certified"], summary["verdict"]) == (True, "within the limit") and summary["test_seconds"] > 0
    return out


def test_more_steps_carry_a_finished_run_on_and_its_results_stand_until_the_end(tmp_path):
    train(spec(), tmp_path)
    curve, longer = pd.read_csv(tmp_path / "curve.csv"), spec(steps=3200)
    before = {name: (tmp_path / name).read_bytes() for name in ("policy.npz", "summary.json", "run.json")}
    with contextlib.closing(carry_out(longer, Folder.at(tmp_path))) as interrupted:
        next(interrupted)
    assert {name: (tmp_path / name).read_bytes() for name in before} == before
    assert not run_folder.is_finished(Folder.at(tmp_path), longer.describe())

    assert train(longer, tmp_path)["env_steps"] == 3200
    assert all((tmp_path / name).read_bytes() != content for name, content in before.items())
    assert pd.read_csv(tmp_path / "curve.csv")[: len(curve)].equals(curve)
    for other, message in (
        (longer, "a larger --steps"),
        (spec(), "steps was 3200"),
        (spec(steps=9999, gamma=0.5), "gamma"),
    ):
        with pytest.raises(UserError, match=message):
            train(other, tmp_path)


def test_a_description_from_the_last_release_differs_only_by_what_was_added():
    stored = json.loads(json.dumps(spec().describe()))
    for key in ("further_costs", "env_args", "episode_limits", "steps_given"):
        del stored[key]
    for key in ("certify", "certify_form", "confidence", "max_episode_cost", "episode_limit", "max_share_over"):
        del stored["settings"][key]
    assert not run_folder.differences(stored, spec().describe()) and not run_folder.extends(stored, spec().describe())
    assert run_folder.extends(stored, spec(certify=True, **{"max_episode_cost": 200}).describe())
    for other in (spec(env_args={"render_mode": "rgb_array"}), spec(episode_limit={"cost": 12}), spec(cost_limit=9)):
        assert run_folder.differences(stored, other.describe())
    limits = ({"settings": {"cost_limit": limit}} for limit in ({"wear": 3}, {"wear": 3, "power": 1}))
    assert run_folder.differences(*limits)


@pytest.mark.parametrize("value", [float("inf"), {1: "first"}, {3}])
def test_an_argument_that_would_not_be_stored_as_it_is_is_refused(value):
    with pytest.raises(UserError, match="cannot be stored"):
        spec(env_args={"render_mode": value})


def test_a_run_that_chose_its_own_length_is_extended_from_where_it_ended():
    stored = {"settings": {"steps": 1000}, "steps_given": False, "ended_at": 300}
    less, more = ({"settings": {"steps": steps}, "steps_given": True} for steps in (200, 500))
    assert run_folder.differences(stored, less) and not run_folder.extends(stored, less)
    assert run_folder.extends(stored, more) and not run_folder.differences(stored, more)


def test_evaluate_saves_and_records_the_episodes_that_it_judged(certified, tmp_path):
    result = evaluate(certified, "--cost-limit=25", "--save", tmp_path / "a.csv", "--record", tmp_path / "a.npz")
    assert (result["verdict"], result["bound_origin"], result["max_episode_cost"]) == ("within the limit", "given", 200)
    stored = json.loads((certified / "summary.json").read_text())["resemblance"]
    assert result["resemblance"] == pytest.approx(stored, abs=0.1) and (certified / "resemblance.png").exists()
    table, steps = pd.read_csv(tmp_path / "a.csv"), load_demonstrations(tmp_path / "a.npz")
    assert len(table) == result["episodes"] and table.cost.mean() == pytest.approx(result["cost"])
    assert steps.episode_costs == pytest.approx(table.cost.to_numpy())


def test_evaluate_holds_any_policy_to_a_budget_for_single_episodes(certified, tmp_path):
    plain = evaluate(certified, "--episodes=60", "--save", tmp_path / "a.csv")
    costs = pd.read_csv(tmp_path / "a.csv").cost
    flags = "--episodes=60", f"--episode-limit={costs.median()}", "--record", tmp_path / "a.npz"
    result = evaluate(certified, *flags)
    assert result["costs"]["cost"]["cost"] == plain["cost"]
    assert (result["cost"], result["expert_cost"], result["verdict"]) == (0.5, 0.05, "over the limit")
    assert load_demonstrations(tmp_path / "a.npz").observations.shape[1] == 3
    assert "50.0% of episodes have a cost above" in command("evaluate", certified, *flags[:2])


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--confidence=95", "confidence cannot be 95.0: Input should be less than 1"),
        ("--max-share-over=0.1", "--episode-limit"),
        ("--episode-limit=cost", "no episode limit"),
        ("--cost-limit=wear=3", "Unknown cost"),
        ("--max-episode-cost=-1", "negative"),
        ("--save=a.xlsx", "must end in .csv"),
        ("--record=a.txt", "Unknown format"),
        ("--env=Hopper", "maps 3 observation values"),
    ],
)
def test_evaluate_refuses_a_mistake(certified, flag, message):
    with pytest.raises(UserError, match=message):
        evaluate(certified, flag)


def exported(folder, out, *flags):
    command("export", folder, "--out", out, *flags)
    return {entry.key: entry.value for entry in onnx.load(out).metadata_props}


def test_export_carries_the_certificate_for_the_form_and_the_policy_that_were_tested(certified, tmp_path, recwarn):
    metadata = exported(certified, tmp_path / "a.onnx")
    assert metadata["certified"] == "true" and not [w for w in recwarn if w.category is DataWarning]
    assert json.loads(metadata["certificate"]) == json.loads((certified / "certificate.json").read_text())
    with pytest.warns(DataWarning, match="untested"):
        other_form = "--sampled" if load_policy(certified).deterministic else "--deterministic"
        assert exported(certified, tmp_path / "b.onnx", other_form)["certified"] == "false"

    train(spec("bc", max_updates=50), tmp_path / "other")
    shutil.copy(certified / "certificate.json", tmp_path / "other")
    with pytest.warns(DataWarning, match="another policy"):
        assert "certificate" not in exported(tmp_path / "other", tmp_path / "c.onnx", "--force")


def test_a_fast_runs_curve_is_thinned_but_keeps_its_validations_and_its_end(tmp_path):
    settings = {"steps": 8000, "batch_size": 16, "critic_updates": 1, "hidden_sizes": [4], "critic_sizes": [4]}
    problem = spec().problem
    with claim(tmp_path, run := RunSpec(problem, METHODS["ccil"], overrides=settings | QUICK_START)):
        iterations = []
        summary = train_here(run, tmp_path, iterations.append)
    curve = pd.read_csv(tmp_path / "curve.csv")
    assert len(curve) < 120 < len(iterations) and curve.env_steps.iloc[-1] == summary["env_steps"]
    assert set(curve.validation_cost.dropna().round(6)) >= {
        round(row["cost"], 6) for row in iterations[len(iterations) // 3 :]
    }


def from_python(out, **settings):
    settings = {"max_updates": 100, "evaluation_episodes": 5} | settings
    return ccil_rllib.train(DELIVERY, "bc", demos=DELIVERY_LOG, out=out, settings=settings)


def test_python_and_the_command_give_the_same_run_and_record_the_version(tmp_path):
    summary = from_python(tmp_path / "a", cost_limit=30)
    flags = "--method=bc", "--cost-limit=30", "--set=max_updates=100", "--set=evaluation_episodes=5"
    command("train", "--env", DELIVERY, "--demos", DELIVERY_LOG, *flags, "--out", tmp_path / "b")
    for name in ("policy.npz", "run.json"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    assert command("--version") == f"ccil-rllib {summary['package_version']}\n"


@pytest.mark.parametrize("certify", [False, True])
def test_a_new_metric_only_judges_a_finished_run_again(tmp_path, certify):
    before = train(spec(certify=certify, **LOOSE), tmp_path)
    (tmp_path / "checkpoint.npz").unlink()  # so that it cannot train
    kept = {path: path.read_bytes() for pattern in ("policy.npz", "certificate.*") for path in tmp_path.glob(pattern)}
    after = train(spec(certify=certify, metrics=["cost:max"], **LOOSE), tmp_path)
    (key,) = (key for key in after.keys() - before.keys() if key.startswith("metric_") and "interval" not in key)
    assert before["cost"] / 40 < after[key] < before["cost"]
    assert {path: path.read_bytes() for path in kept} == kept and len(kept) == (4 if certify else 1)
    assert [after[key] for key in ("cost", "env_steps")] == [before[key] for key in ("cost", "env_steps")]
    with pytest.raises(UserError, match="already holds a finished run"):
        train(spec(certify=certify, metrics=["cost:max"], **LOOSE), tmp_path)


@pytest.mark.parametrize("name", ["demonstrations.npz", "ray.log", "curve.csv", "fingerprint.json", "run.json"])
def test_a_users_file_in_the_runs_folder_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    (tmp_path / "steady.py").write_text("def policy(observation):\n    return [0.3]\n")
    with pytest.raises(UserError, match=name):
        ccil_rllib.train(DELIVERY, "bc", expert=str(tmp_path / "steady.py"), out=tmp_path)
    assert (tmp_path / name).read_text() == "mine"
