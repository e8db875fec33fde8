"""Lists, folders, globs and workbooks with several sheets."""

import pandas as pd
import pytest

from ccil_rllib import UserError, load_demonstrations
from ccil_rllib.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning")
MONDAY = "episode,obs_0,obs_1,action,cost\n0,1,10,0,1\n0,2,20,0,1\n1,3,30,0,4\n"
TUESDAY = "cost,obs_1,action,obs_0,episode\n5,40,0,4,1\n7,50,0,5,0\n"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize("paths", [["logs/a [1].csv", "logs/may/b.csv"], "logs", "logs/*", "logs/**", "**/*.csv"])
def test_episodes_with_the_same_name_in_different_files_stay_distinct(write, paths):
    write({"logs/a [1].csv": MONDAY, "logs/may/b.csv": TUESDAY, "logs/README.md": "Hello", "logs/._a.csv": "\0"})
    found = load_demonstrations(paths)
    assert found.episode_costs.tolist() == [2, 4, 5, 7]
    assert found.observations.tolist() == [[i, 10 * i] for i in range(1, 6)]


def test_a_file_for_each_episode_in_natural_order(write):
    write({f"trips/trip_{i}.csv": f"obs,action,cost,terminated\n{i},0,{i},0\n0,0,1,{i % 2}\n" for i in (10, 9, 1)})
    found = load_demonstrations("trips")
    assert (found.episode_costs.tolist(), found.terminated.tolist()) == ([2, 10, 11], [True, True, False])


def test_named_columns_are_matched_by_name_between_files(write):
    write({"a.csv": "s_way,s_speed,action,cost\n1,10,0,1\n", "b.csv": "S_speed,S_way,action,cost\n20,2,0,1\n"})
    with pytest.warns(DataWarning, match="another order"):
        assert load_demonstrations("*.csv", columns={"obs": "s_*"}).observations.tolist() == [[1, 10], [2, 20]]


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ("s_way,s_tilt,action,cost\n1,2,0,1\n", {}, "observations differ. b.csv has: s_way, s_tilt"),
        ("s_way,s_speed,action\n1,2,0\n", {}, "costs differ. b.csv has: none"),
        ("s_way,s_speed,action,wear\n1,2,0,1\n", {"costs": ["wear"]}, "b.csv has: wear. a.csv has: cost"),
        ("s_way,s_speed,action_0,action_1,cost\n1,2,0,0,1\n", {}, "actions differ. b.csv has: action_0, action_1"),
        ("s_way,s_speed,action,cost\n1,,0,1\n", {}, "b.csv, episode 0, step 0, column s_speed"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(write, second, options, message):
    write({"a.csv": "s_way,s_speed,action,cost\n1,10,0,1\n", "b.csv": second})
    with pytest.raises(UserError, match=message):
        load_demonstrations(["a.csv", "b.csv"], columns={"obs": "s_*"}, **options)


@pytest.mark.parametrize(
    ("again", "costs", "message"),
    [
        ("logs/../logs/a.csv", [2, 4], "read once"),
        ("copy.csv", [2, 4], "the same episodes as logs/a.csv"),
        ("part.csv", [2, 4, 2], "also in logs/a.csv"),
    ],
)
def test_nothing_is_counted_twice_in_silence(write, again, costs, message):
    write({"logs/a.csv": MONDAY, "copy.csv": MONDAY.replace(",", ";"), "part.csv": MONDAY.rsplit("1,3", 1)[0]})
    with pytest.warns(DataWarning, match=message):
        assert load_demonstrations(["logs", again]).episode_costs.tolist() == costs


def test_a_remark_about_many_files_is_made_once(write):
    write({f"logs/{i}.csv": f"obs,action,cost,driver\n{i},0,1,Ann\n" for i in range(5)} | {"logs/5.json": "{}"})
    with pytest.warns(DataWarning) as caught:
        load_demonstrations("logs")
    assert [str(warning.message).split(": ")[0] for warning in caught] == ["logs/5.json", "logs/0.csv and 4 more"]


@pytest.mark.parametrize(
    ("path", "message"), [("logs", "holds no file"), ("*.csv", "No file matches"), ("a.csv", "no file"), ([], "empty")]
)
def test_finding_nothing_is_an_error(write, path, message):
    write({"logs/README": "Hello"})
    with pytest.raises(UserError, match=message):
        load_demonstrations(path)


def test_each_sheet_is_like_a_file(write):
    with pd.ExcelWriter("log.xlsx") as book:
        pd.DataFrame({"Notes": ["Recorded in May"]}).to_excel(book, sheet_name="About")
        for day in (1, 2):
            frame = pd.DataFrame({"obs": [day, 0], "action": 0, "cost": [day, " 0.5"]})
            frame.to_excel(book, sheet_name=f"Day {day}", startrow=3, startcol=2, index=False)
    with pytest.warns(DataWarning, match="sheet About: .* left out"):
        assert load_demonstrations("log.xlsx").episode_costs.tolist() == [1.5, 2.5]


def test_a_faint_signal_survives_even_if_it_varies_only_between_files(write):
    write({f"{i}.csv": f"obs_0,obs_1,action\n48.10000{i},0.1,{i}\n" for i in (1, 2)})
    found = load_demonstrations("*.csv")
    assert found.observations[:, 0].tolist() == [48.100001, 48.100002]
    assert found.select([1]).observations[0, 0] == 48.100002
    write({"2.csv": "obs_0,obs_1,action\n12.3,0.1,0\n"})
    assert load_demonstrations("*.csv").observations.dtype == "float32"
