"""Reading the shared options. No repeated one drops a value in silence."""

import pytest
import typer
from typer.testing import CliRunner

from benchmarks.publish import settings_page
from ccil_rllib.cli import options, values
from ccil_rllib.cli.main import app
from ccil_rllib.errors import DataWarning, UserError
from tests.support import DELIVERY_LOG


def test_amounts_are_one_number_or_named():
    assert values.amounts(None, "--x") is None
    assert values.amounts(["0"], "--x") == 0
    assert values.amounts(["wear=3", "power = 1e3"], "--x") == {"wear": 3, "power": 1000}


def test_an_episode_limit_needs_no_number_or_with_one_cost_no_name():
    assert values.episode_limits(["wear", "power=2"], ("power", "wear")) == {"wear": None, "power": 2}
    assert values.episode_limits(["12"], ("fuel",)) == {"fuel": 12}


def test_an_environments_arguments_are_yaml():
    words = ["dt=1e-3", "size=[3,4]", "wind=true", "map=a=b", "code='007'"]
    assert values.env_args(words) == {"dt": 0.001, "size": [3, 4], "wind": True, "map": "a=b", "code": "007"}


def test_a_repeated_role_adds_its_columns():
    assert values.demo_options(["obs=x,y", "cost=Fuel l", "obs=z*"]).columns == {"obs": "x,y,z*", "cost": "Fuel l"}


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda: values.amounts(["3", "4"], "--x"), "two values"),
        (lambda: values.amounts(["a=3", "a=4"], "--x"), "gives a two values"),
        (lambda: values.amounts(["3", "a=4"], "--x"), "names no cost"),
        (lambda: values.amounts(["nan"], "--x"), "takes a number"),
        (lambda: values.episode_limits(["a", "a=2"], ("a",)), "two values"),
        (lambda: values.episode_limits(["2"], ("a", "b")), "say which"),
        (lambda: values.env_args(["a=1", "a=2"]), "two values"),
        (lambda: values.env_args(["wind"]), "a name and a value"),
        (lambda: values.demo_options(None, "clipped"), "Did you mean 'clip'"),
    ],
)
def test_a_value_that_cannot_be_meant_is_refused(read, message):
    with pytest.raises(UserError, match=message):
        read()


def test_where_the_last_value_counts_that_is_said(tmp_path):
    with pytest.warns(DataWarning, match="steps is set twice: 9 replaces 5"):
        assert values.overrides(["steps=5"], steps=9) == {"steps": 9}
    with pytest.warns(DataWarning, match="--to takes one value"):
        CliRunner().invoke(app, ["demos", "convert", DELIVERY_LOG, str(tmp_path / "a"), "--to=csv", "--to", "npz"])


def test_each_settings_flag_reaches_its_setting_and_one_that_is_not_given_stays_out():
    seen, example = [], typer.Typer()

    @example.command()
    @options.with_groups
    def run(flags: options.Training):
        seen.append(flags(["fuel"]))

    words = "--steps 3e5 --cost-limit -2 --episode-limit 12 --confidence 0.9 --no-memory --certify --vary wind=1,2"
    CliRunner().invoke(example, [*words.split(), "--metric=a,b:max", "--require=a<=1", "--require=score>=0.5"])
    CliRunner().invoke(example, [])
    limits = {"cost_limit": -2, "episode_limit": {"fuel": 12}, "confidence": 0.9, "vary": {"wind": [1, 2]}}
    figures = {"metrics": ["a", "b:max"], "require": ["a<=1", "score>=0.5"]}
    assert seen == [{"steps": 300_000, "memory": False, "certify": True, **limits, **figures}, {}]


def test_the_page_of_settings_is_as_they_are_declared():
    assert settings_page.PAGE.read_text() == settings_page.page(), "run python -m benchmarks.publish.settings_page"
