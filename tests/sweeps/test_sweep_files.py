from pathlib import Path
from unittest import mock

import pytest
import yaml

from ccil_rllib.cli.examples import examples
from ccil_rllib.errors import UserError
from ccil_rllib.sweeps.planned_runs import Plan
from ccil_rllib.sweeps.sweep import Sweep
from tests.support import ROOT, ccil, command
from tests.sweeps import cart
from tests.sweeps.support import write_sweep

CLEAN = "name: a\nenvs: [Hopper]\nmethods: [gail, ccil]\nseeds: [0, 1]\nsteps: 1000000\n"


def plan(tmp_path, text, encoding="utf-8"):
    (tmp_path / "sweep.yaml").write_bytes(text.encode(encoding))
    return {name: run.overrides for name, run in Plan(tmp_path / "sweep.yaml").runs.items()}


@pytest.mark.parametrize(
    ("name", "count"), [("fast", 420), ("paper", 420), ("smoke", 14), ("demo", 12), ("claims", 30)]
)
def test_a_dry_run_lists_each_shipped_grid(name, count, tmp_path):
    *runs, last = ccil("sweep", ROOT / f"tune_configs/{name}.yaml", "--dry-run", cwd=tmp_path).stdout.splitlines()
    assert (len(set(runs)), last) == (count, f"{count} runs")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n\r\n"), "utf-16"),
        (CLEAN.upper(), "utf-8"),
        (CLEAN.replace("1000000", "1e6"), "utf-8"),
        (CLEAN.replace("[", "").replace("]", ""), "utf-8"),
    ],
    ids=["byte-order mark", "UTF-16", "upper case", "1e6", "no brackets"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    names = [f"Hopper-{method}-seed{seed}" for method in ("gail", "ccil") for seed in (0, 1)]
    assert plan(tmp_path, text, encoding) == {name: {"steps": 1_000_000} for name in names}


def test_overrides_apply_in_order_and_only_to_methods_that_have_the_setting(tmp_path):
    text = """
    envs: [Hopper, ant]
    methods: [bc, ccil]
    settings: {gamma: 0.1, num_envs: 1}
    per_method: {ccil: {num_envs: 2}}
    per_env: {Ant: {num_envs: 3}}
    grid: {max_kl: [1e-2, 0.5]}
    """
    runs = plan(tmp_path, text)
    assert len(runs) == 6
    assert runs["Hopper-bc-seed0"] == {"num_envs": 1}
    assert runs["Hopper-ccil-max_kl=0.01-seed0"] == {"gamma": 0.1, "num_envs": 2, "max_kl": 0.01}
    assert runs["Ant-ccil-max_kl=0.5-seed0"] == {"gamma": 0.1, "num_envs": 3, "max_kl": 0.5}


def test_variants_change_settings_together_and_a_method_that_none_touches_runs_once(tmp_path):
    text = """
    envs: [Hopper]
    methods: [bc, ccil]
    settings: {gamma: 0.1}
    variants: {whole: {}, cold: {warm_start_updates: 0, gamma: 0.2}}
    """
    assert plan(tmp_path, text) == {
        "Hopper-bc-seed0": {},
        "Hopper-ccil-whole-seed0": {"gamma": 0.1},
        "Hopper-ccil-cold-seed0": {"gamma": 0.2, "warm_start_updates": 0},
    }


@pytest.mark.parametrize("where", ["top", "per_env"])
def test_every_flag_of_train_is_a_key_at_the_top_and_for_one_environment(tmp_path, monkeypatch, where):
    (folder := tmp_path / "logs [old]").mkdir()
    keys = cart.write_inputs(folder) | {"cost_limit": {"Wear": 0.03}, "max_episode_cost": {"power": 200, "Wear": 1}}
    keys |= {"confidence": 0.9, "certify": True, "episode_limit": {"power": 150}, "max_share_over": 0.1}
    content = {"envs": [cart.__file__], "methods": ["ccil"]}
    content |= keys if where == "top" else {"demos": "other.csv", "cost_limit": 5, "per_env": {cart.__file__: keys}}
    (folder / "sweep.yaml").write_text(yaml.safe_dump(content).replace("0.001", "1e-3"))
    (folder / "road.txt").rename(tmp_path / "road.txt")
    monkeypatch.chdir(tmp_path)
    (spec,) = Plan(folder / "sweep.yaml").specs(False).values()
    assert spec.problem.source.env_args == {"mass": 10, "Grit": 0.001}
    assert spec.problem.limits == pytest.approx({"power": 100, "Wear": 0.03, "power_over": 0.1})
    assert spec.problem.bounds == {"power": 200, "Wear": 1, "power_over": 1}
    assert spec.problem.demonstrations.actions[:, 0].tolist() == [0.5, 1.5] * 30
    assert (spec.settings.confidence, spec.settings.certify) == (0.9, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "variants: {a: {maxkl: 1}}", "Did you mean 'max_kl'"),
        (CLEAN + "variants: {a: {max_kl: -1}}", "max_kl cannot be -1"),
        (CLEAN.replace("seeds", "seed"), "Did you mean 'seeds'"),
        (CLEAN + "settings: {maxkl: 1}", "Did you mean 'max_kl'"),
        (CLEAN + "per_method: {gail: {meta_lr: 1}}", "Unknown GAIL setting 'meta_lr'"),
        (CLEAN + "gamma: 0.9", "put it under 'settings:'"),
        (CLEAN + "steps: 5", "line 6 .* duplicate key steps"),
        (CLEAN + "recipe: papr", "Did you mean 'paper'"),
        (CLEAN.replace("[0, 1]", "[1, 1]"), "lists 1 twice"),
        (CLEAN.replace("[0, 1]", "[0, 1"), "not valid YAML"),
        (CLEAN + "Steps: 5", "'steps' is given twice"),
        (CLEAN + "per_env: {Hopper: {steps: 1, Steps: 2}}", "'steps' is given twice"),
        (CLEAN + "per_env: {Hopper: {skip_checks: maybe}}", "'per_env.Hopper.skip_checks' cannot be 'maybe'"),
        (CLEAN + "per_env: {Hopper: {env_arg: {}}}", "Did you mean 'env_args'"),
        (CLEAN + "settings: {demos: a.csv}", "put it at the top"),
        (CLEAN + "confidence: 95", "confidence cannot be 95"),
        (CLEAN + "columns: obs=x", "'columns' cannot be 'obs=x'"),
        ("a: &a [*a]", "recursive aliases"),
        ("0: &a0 [1]\n" + "".join(f"{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)), "exceeds .* 100000"),
        ("42", "not a sweep file"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        plan(tmp_path, text)


def test_episodes_can_be_left_out(tmp_path):
    def episodes(**keys):
        write_sweep(tmp_path, **keys)
        (spec,) = Plan(tmp_path / "sweep.yaml").specs(False).values()
        return len(spec.problem.demonstrations.lengths)

    assert episodes(leave_out=[3, "7-9"]) == episodes() - 4
    assert episodes(episode_steps=20, skip_checks=True) == 2 * episodes()


@pytest.mark.parametrize(("keys", "keeps"), [({}, False), ({"keep_clone": True}, True)])
def test_a_row_is_its_methods_own_policy_unless_the_file_asks_for_the_clone(tmp_path, keys, keeps):
    write_sweep(tmp_path, methods=["bc", "ccil"], require=["resemblance>=0.5"], skip_checks=True, **keys)
    bc, ccil = Plan(tmp_path / "sweep.yaml").specs(False).values()
    assert ccil.settings.keep_clone is keeps and bc.settings.require == ("resemblance>=0.5",)


def test_an_expert_is_recorded_once_for_all_runs_and_resumes(tmp_path):
    (tmp_path / "pilot.py").write_text("import random\ndef act(observation): return [random.SystemRandom().random()]")
    write_sweep(
        tmp_path,
        demos=[],
        expert="pilot.py:act",
        methods=["bc", "ccil"],
        seeds=[0, 1],
        settings={"num_demonstrations": 3},
    )

    def logs():
        plan = Plan(tmp_path / "sweep.yaml", out=tmp_path / "out")
        job = Sweep(plan, plan.specs(False))
        with mock.patch("ccil_rllib.sweeps.sweep.Publisher"):
            job._begin()
        return {spec.problem.demonstrations.digest for spec in job.specs.values()}

    (first,) = logs()
    (tmp_path / "out/runs/delivery-bc-seed0").mkdir(parents=True)
    assert logs() == {first}
    (tmp_path / "out/runs/delivery-bc-seed0").rmdir()
    assert logs() != {first}


def test_the_examples_are_copied_and_replace_no_file_of_the_users(tmp_path):
    examples(tmp_path)
    assert len(Plan(tmp_path / "tune_configs/hard.yaml").runs) == len(Plan(ROOT / "tune_configs/hard.yaml").runs)
    assert all(
        Path(log).is_relative_to(tmp_path)
        for run in Plan(tmp_path / "tune_configs/hard.yaml").runs.values()
        for log in run.inputs.demos
    )
    (tmp_path / "examples/delivery.py").write_text("mine")
    with pytest.raises(UserError, match="examples already exists"):
        examples(tmp_path)
    assert (tmp_path / "examples/delivery.py").read_text() == "mine"


@pytest.mark.parametrize("name", ["results.csv", "ray.log", "runs/notes.txt", "report/live.html"])
def test_a_sweep_replaces_no_file_of_the_users(tmp_path, name):
    (path := tmp_path / "out" / name).parent.mkdir(parents=True)
    path.write_text("mine")
    with pytest.raises(UserError, match="would be lost"):
        command(*write_sweep(tmp_path, skip_checks=True))
    assert path.read_text() == "mine"
