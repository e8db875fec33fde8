"""Where episodes begin and end. Each row's observation is its number, so the rows that were read can be seen."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ccil_rllib import UserError, load_demonstrations
from ccil_rllib.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning")
DAYS = pd.to_datetime(["2024-03-02 08:00"] * 3 + ["2024-03-01 08:00"] * 2)


@pytest.fixture
def load(tmp_path):
    def load(suffix="csv", columns=None, **data):
        frame = pd.DataFrame({"obs": range(5), "action": 0, "cost": 1} | data)
        write = {"xlsx": frame.to_excel, "parquet": frame.to_parquet}.get(suffix, frame.to_csv)
        write(tmp_path / f"log.{suffix}", index=False)
        return load_demonstrations(tmp_path / f"log.{suffix}", columns=columns)

    return load


def episodes(demos):
    return [part.tolist() for part in np.split(demos.observations.ravel(), demos.starts[1:])]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    "marks",
    [
        {"episode": ["NA", "NA", "NA ", "None", "None"]},
        {"episode": ["1.1", "1.1", "1.1", "1.10", "1.10"]},
        {"episode": ["total", "total", "total", "average", "average"]},
        {"episode": DAYS},
        {"episode": DAYS.date},
        {"episode": ["a", None, None, "b", None]},
        {"done": [False, False, True, False, True]},
        {"done": [None, None, "Yes", None, "yes"]},
        {"terminated": [0, 0, 0, 0, 1], "truncated": [0, 0, 1, 0, 0]},
        {"episode_start": [1, 0, 0, 1, 0]},
        {"step": [1, 2, 3, 1, 2]},
        {"terminated": [0, 0, 0, 0, 1], "next_obs": [1, 2, 9, 4, 9]},
    ],
    ids=str,
)
def test_names_dates_and_flags_mark_episodes(load, suffix, marks):
    assert episodes(load(suffix, **marks)) == [[0, 1, 2], [3, 4]]


def test_only_a_flag_that_says_why_gives_terminations(load):
    assert load(done=[0, 0, 1, 0, 1]).terminated is None
    found = load(columns={"terminated": "Crash", "truncated": "Late"}, Crash=[0, 0, 0, 0, 1], Late=[0, 0, 1, 0, 0])
    assert found.terminated.tolist() == [False, True]


def test_episodes_under_one_name_are_split_or_joined_as_the_user_says(load):
    marks = {"episode": 7, "done": [0, 1, 0, 0, 1]}
    with pytest.warns(DataWarning, match="not used"):
        assert episodes(load(columns={"episode": ""}, **marks)) == [[0, 1], [2, 3, 4]]
        assert episodes(load(columns={"done": ""}, **marks)) == [[0, 1, 2, 3, 4]]


def test_several_columns_can_name_an_episode(load):
    found = load(columns={"episode": "day,trip"}, day=[1, 1, 1, 2, 2], trip=[1, 1, 2, 2, 2])
    assert episodes(found) == [[0, 1], [2], [3, 4]]


def test_numbered_steps_put_interleaved_or_reversed_rows_in_order(load):
    assert episodes(load(episode=list("ababa"), step=[0, 0, 1, 1, 2])) == [[0, 2, 4], [1, 3]]
    assert episodes(load(episode=list("bbaaa"), step=[1, 0, 2, 1, 0])) == [[1, 0], [4, 3, 2]]
    with pytest.raises(UserError, match="episode a starts again at data row 4"):
        load(episode=list("aabaa"), step=[0, 1, 0, 0, 1])


@pytest.mark.parametrize(
    ("marks", "expected", "message"),
    [
        ({"done": [0, 0, 1, 0, 0]}, [[0, 1, 2]], "episode 1 is cut off after 2 steps"),
        ({"done": [0, 0, 0, 0, 1], "t": [0, 1, 0, 1, 2]}, [[2, 3, 4]], "episode 0 is cut off after 2 steps"),
        ({"is_first": [0, 0, 1, 0, 0]}, [[2, 3, 4]], "episode 0 is cut off"),
        ({"done": [0, 0, 1, 1, 1]}, [[0, 1, 2], [3], [4]], "'done' stays true"),
        ({}, [[0, 1, 2, 3, 4]], "read as one"),
    ],
)
def test_what_is_left_out_or_doubtful_is_said(load, marks, expected, message):
    with pytest.warns(DataWarning, match=message):
        assert episodes(load(**marks)) == expected


@pytest.mark.parametrize(
    ("marks", "message"),
    [
        ({"Trip no": [4, 4, 4, 5, 5]}, "--columns 'episode=Trip no'"),
        ({"episode": 7, "done": [0, 1, 0, 0, 1]}, "episode 7, step 1: by 'done', this is several episodes"),
        ({"done": 0}, "no whole episode"),
        ({"done": [0, 2, 0, 0, 1]}, "data row 2, column done: the value is neither"),
        ({"episode": ["a", "a", None, "b", "b"]}, "data row 3, column episode: the value is missing"),
        ({"episode": 0, "terminated": [0, 1, 0, 0, 1]}, "step 1, column terminated: it is true, but"),
        ({"episode": [0, 0, 0, 1, 1], "action": [0, 0, None, 0, None]}, "step 2, column action_0: the value nan"),
    ],
)
def test_episodes_that_cannot_be_told_apart_are_refused(load, marks, message):
    with warnings.catch_warnings(action="ignore"), pytest.raises(UserError, match=message):
        load(**marks)


@pytest.mark.parametrize("steps", [[5, 6, None, 7, None], [None, 5, 6, None, 7]], ids=["last", "first"])
def test_a_row_with_only_an_observation_is_not_a_step(load, steps):
    found = load(episode=[0, 0, 0, 1, 1], action=steps, cost=steps, reward=steps)
    assert (episodes(found), found.final_observations.ravel().tolist()) == ([[0, 1], [3]], [2, 4])
    assert (found.actions.ravel().tolist(), found.episode_costs.tolist(), found.mean_return) == ([5, 6, 7], [11, 7], 9)
