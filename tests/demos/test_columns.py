"""Which column is which: real names, wildcards, costs by name, and the error that proposes flags."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest

from ccil_rllib import UserError, load_demonstrations
from ccil_rllib.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning")
VAN = "Trip,Position km,Speed [km/h],Throttle,Fuel l\nA,1,30,0.5,2\nA,2,40,0.25,3\nB,7,50,1,1\n"
ROLES = {"episode": "Trip", "obs": "Position km,Speed [km/h]", "action": "Throttle", "cost": "Fuel l"}


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "log.csv").write_text(text)
        return load_demonstrations(tmp_path / "log.csv", **options)

    return load


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "xlsx", "parquet"])
def test_real_names_in_every_kind_of_table(tmp_path, suffix):
    frame = pd.read_csv(io.StringIO(VAN))
    write = {"xlsx": frame.to_excel, "parquet": frame.to_parquet}.get(suffix, frame.to_csv)
    write(path := tmp_path / f"log.{suffix}", index=False)
    found = load_demonstrations(path, columns=ROLES | {"obs": "speed km/h, POSITION KM"})
    assert found.observations.tolist() == [[30, 1], [40, 2], [50, 7]]
    assert (found.actions.ravel().tolist(), found.episode_costs.tolist()) == ([0.5, 0.25, 1], [5, 1])
    assert found.observation_names == ("Speed [km/h]", "Position km")


def test_unknown_names_are_listed_and_the_proposed_flags_work(load):
    with pytest.raises(UserError, match=r"columns are: Trip, Position km, Speed \[km/h\], Throttle, Fuel l") as error:
        load(f"Fleet log\n\n{VAN}")
    flags = shlex.split(str(error.value).partition("checked: ")[2])
    assert dict(flag.split("=") for flag in flags[1::2]) == ROLES


@pytest.mark.parametrize(
    ("header", "obs", "expected"),
    [
        ("s10,s2,s1", "s*", [3, 2, 1]),
        ("s_way,s_speed,s_town", "s_*", [1, 2, 3]),
        ("x2,y,x1", "y,x*", [2, 3, 1]),
        ("p,q,r", "*", [1, 2, 3]),
        ("p,q,r", "r,*", [3, 1, 2]),
        ('"way, km",q,r', "r,way, km", [3, 1]),
        ("p[1],p[0],p0", "p[*]", [2, 1]),
        ("p,q,r", ["r", "p"], [3, 1]),
    ],
)
def test_names_keep_their_order_and_wildcards_count_naturally(load, header, obs, expected):
    found = load(f"episode,{header},action,cost\n0,1,2,3,4,5\n", columns={"obs": obs})
    assert found.observations.tolist() == [expected]


def test_the_numbers_that_pandas_gives_columns_are_names_too(load):
    text = pd.DataFrame([[0, 1, 2, 3], [0, 5, 6, 7]]).to_csv(index=False)
    found = load(text, columns={"episode": "0", "obs": "1", "action": "2", "cost": "3"})
    assert (found.observations.ravel().tolist(), found.mean_cost) == ([1, 5], 10)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"obs": "Sped"}, "no column 'Sped' for obs. Its columns are: Trip"),
        ({"obs": "lidar*"}, r"no column 'lidar\*'"),
        ({"actions": "Throttle"}, "Did you mean 'action'"),
        ({"obs": "Throttle"}, "'Throttle' occurs twice"),
        ({"reward": "Position km,Throttle"}, "two columns for reward"),
    ],
)
def test_a_mistake_in_the_names_is_refused(load, columns, message):
    with pytest.raises(UserError, match=message):
        load(VAN, columns=ROLES | columns)


@pytest.mark.parametrize(
    ("costs", "columns", "expected"),
    [
        (None, {}, {"cost": 1}),
        (["wear"], {}, {"wear": 2}),
        (["power", "wear"], {}, {"power": 3, "wear": 2}),
        (["noise"], {}, {"cost": 1}),
        (["noise", "wear"], {}, {"wear": 2}),
        (["wear"], {"cost": "Heat"}, {"wear": 4}),
        (["a", "b"], {"cost": "Heat,cost"}, {"a": 4, "b": 1}),
        (["wear", "b"], {"cost": "Heat,Wear"}, {"wear": 2, "b": 4}),
        (["noise", "wear"], {"noise": "Heat"}, {"noise": 4, "wear": 2}),
        (None, {"cost": "Heat,Wear"}, {"Heat": 4, "Wear": 2}),
        (["cost"], {"cost": ""}, {}),
    ],
)
def test_each_cost_comes_from_its_own_column(load, costs, columns, expected):
    with pytest.warns(DataWarning, match="not used"):
        found = load("episode,obs,action,cost,Wear,cost_power,Heat\n0,0,0,1,2,3,4\n", costs=costs, columns=columns)
    assert list(found.mean_costs.items()) == list(expected.items())


def test_columns_and_costs_that_do_not_pair_up_are_refused(load):
    with pytest.raises(UserError, match="one --cost for each column"):
        load(VAN, costs=["cost"], columns=ROLES | {"cost": "Fuel l,Throttle"})


def test_a_log_needs_no_cost(load):
    found = load("episode,obs,action\n0,1,2\n")
    assert (found.costs, found.cost_names, found.mean_costs, found.cost_table.shape) == (None, (), {}, (1, 0))
    with pytest.warns(DataWarning, match="'cost' is blank"):
        assert load("episode,obs,action,cost\n0,1,2,\n").costs is None


@pytest.mark.parametrize("blank", ["", "NaN", "N/A", "None"])
def test_rewards_may_be_blank(load, blank):
    text = f"episode,obs,action,cost,reward\n0,1,2,3,{blank}\n0,1,2,3,"
    assert load(text + blank).returns is None
    with pytest.warns(DataWarning, match="some rewards are missing"):
        assert load(text + "1").returns is None


@pytest.mark.parametrize("cell", [[1.5, -2.0], np.array([1.5, -2.0]), (1.5, -2.0)])
def test_a_list_in_each_cell_as_pandas_saves_it(load, cell):
    found = load(pd.DataFrame({"episode": [0, 0], "obs": [cell, [3, 4]], "action": [[1], [0]]}).to_csv())
    assert (found.observations.tolist(), found.actions.tolist()) == ([[1.5, -2], [3, 4]], [[1], [0]])


@pytest.mark.parametrize(("cell", "message"), [("[1 2 3]", "the list has 3 values"), ("[1 ...]", "is not a number")])
def test_a_list_that_is_uneven_or_abridged_is_refused(load, cell, message):
    with pytest.raises(UserError, match=f"step 1, column obs: .*{message}"):
        load(f"episode,obs,action\n0,[1 2],0\n0,{cell},0\n")
