import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.play.inspection.trial import probe
from ccil_rllib.rllib.env_creators import configured, find_source
from tests import toys
from tests.support import TOYS


def second_step(env, cost=None):
    batch = EnvSource.parse(env, cost).make_batch(1)
    batch.reset(0, 0)
    return [batch.step(np.array([[0.5]])) for _ in range(2)][1]


@pytest.mark.parametrize(
    ("env", "cost", "expected"),
    [
        (f"{TOYS}:counter", None, 1),
        (f"{TOYS}:named_cost", "fuel", 2),
        ("tests.toys:toys/SixValues-v0", None, 3),
        (f"{TOYS}:counter", f"{TOYS}:step_cost", 10 * 1 + 2 + 0.5),
        ("Pendulum-v1", lambda observation, action, next_observation, info: 4 * action[0], 2),
    ],
)
def test_each_source_of_cost(env, cost, expected):
    assert second_step(env, cost).costs.tolist() == [[expected]]


@pytest.mark.parametrize(
    ("env", "cost", "message"),
    [
        (f"{TOYS}:named_cost", None, r"no cost signal: 'cost' is not among its info keys \(fuel\)"),
        ("CartPole-v1", None, "no cost signal"),
        ("Hopper", "wear", "'wear' is not among"),
        ("Hoper", None, "Did you mean 'Hopper'"),
        (f"{TOYS}:fals", None, "Did you mean 'falls'"),
        ("absent.py", None, "There is no file"),
        ("absent_module:Thing-v0", None, "Could not import absent_module"),
    ],
)
def test_a_mistake_is_named_before_training(env, cost, message):
    with pytest.raises(UserError, match=message):
        probe(EnvSource.parse(env, cost))


def test_task_names_take_any_letter_case():
    assert {EnvSource.parse(name).name for name in ("walker2D", "ccil/Walker2d-v0")} == {"Walker2d"}


def test_a_six_value_environment_keeps_its_time_limit():
    batch = EnvSource.parse("tests.toys:toys/SixValues-v0").make_batch(1)
    batch.reset(0, 0)
    assert [bool(batch.step(np.zeros((1, 1))).truncated[0]) for _ in range(10)] == [False] * 9 + [True]


def test_dict_observations_are_flattened():
    env = EnvSource.parse(f"{TOYS}:signals").make_batch(1).envs[0]
    observation, _ = env.reset(seed=0)
    assert observation.shape == (4,)
    assert observation[:2].tolist() == np.eye(2)[env.unwrapped.light].tolist()


def test_a_users_files_travel_to_a_process_that_does_not_have_them(tmp_path):
    folder = tmp_path / "project"
    folder.mkdir()
    shutil.copy(TOYS, folder / "travelling_helper.py")
    (folder / "task.py").write_text("from travelling_helper import counter as make_env\n")
    sent = pickle.dumps(EnvSource.parse(str(folder / "task.py")))
    shutil.rmtree(folder)
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).make_batch(1).horizon)"
    env = {"CCIL_CACHE_DIR": str(tmp_path / "cache")}
    assert subprocess.check_output([sys.executable, "-c", script], input=sent, cwd=tmp_path, env=env).strip() == b"10"


def test_several_costs_keep_their_order_and_their_references():
    source = EnvSource.parse("tests.toys:toys/SixValues-v0", [f"{TOYS}:step_cost", "cost"])
    again = EnvSource.from_references(json.loads(json.dumps(source.references())))
    assert again.cost_names == probe(again).cost_names == ("step_cost", "cost")
    assert list(again.cost_functions()) == ["step_cost"]
    assert second_step(again.references()["env"], again.references()["cost"]).costs.tolist() == [[12.5, 3]]


def test_two_costs_of_one_name_are_refused():
    with pytest.raises(UserError, match="Two costs are called 'fuel'"):
        EnvSource.parse("Hopper", ["fuel", "fuel"])


def test_only_a_tasks_own_costs_have_known_bounds():
    def cost_buttons(*step):
        return 7.0

    source = EnvSource.parse("PointButton1", ["cost_hazards", cost_buttons, "goal_met"])
    assert source.max_episode_costs == {"cost_hazards": 1000}
    assert EnvSource.parse("Hopper").max_episode_costs == {"cost": 1000}
    assert EnvSource.parse("Hopper", env_args={"max_episode_steps": 5000}).max_episode_costs == {}


@pytest.mark.parametrize(
    ("env", "arguments", "length"),
    [
        (f"{TOYS}:Counter", {"falls_at": 3}, 3),
        ("tests.toys:toys/SixValues-v0", {"falls_at": 3}, 3),
        ("tests.toys:toys/SixValues-v0", {"max_episode_steps": 12}, 12),
        ("Hopper", {"healthy_z_range": [2, 3]}, 1),
    ],
)
def test_arguments_reach_the_constructor(env, arguments, length):
    made = EnvSource.from_references(EnvSource.parse(env, env_args=arguments).references()).make_batch(1).envs[0]
    made.reset(seed=0)
    ends = [any(made.step(np.zeros(made.action_space.shape))[2:4]) for _ in range(length)]
    assert ends == [False] * (length - 1) + [True]


@pytest.mark.parametrize(
    ("arguments", "message"), [({}, "missing .* 'minutes'.*--env-arg"), ({"minutes": 1, "hours": 2}, "'hours'")]
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(UserError, match=message):
        probe(EnvSource.from_factory("make", lambda minutes: toys.counter(), env_args=arguments))


@pytest.mark.parametrize(
    ("signature", "gets_context"),
    [
        ("conflict_rate=0.1", False),
        ("confidence=None", False),
        ("context_length=4", False),
        ("config='site.yaml'", False),
        ("num_envs", False),
        ("config=None", True),
        ("env_cfg={}", True),
        ("anything", True),
    ],
)
def test_only_a_function_that_asks_for_rllibs_context_gets_it(signature, gets_context):
    given = []
    factory = eval(
        f"lambda {signature}: note(*locals().values()) or make()", {"note": given.append, "make": toys.counter}
    )
    configured(find_source(factory, None), {}).make_batch(1).close()
    assert hasattr(given[0], "worker_index") == gets_context
