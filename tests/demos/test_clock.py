"""A column of times or frame numbers shows rows that are out of order, repeated, lost, or of several machines."""

import numpy as np
import pandas as pd
import pytest

from ccil_rllib import UserError, load_demonstrations
from ccil_rllib.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("error::ccil_rllib.errors.DataWarning")
ROWS = np.arange(120)
TRIPS = pd.DataFrame({"episode": ROWS // 40, "obs": ROWS % 40 + 100 * (ROWS // 40), "action": 0, "cost": 1})
CLOCKS = {
    "frame_index": ROWS % 40,
    "timestamp": ROWS % 40 * 0.05,
    "time_s": 1.7e9 + ROWS / 10 + np.random.default_rng(0).normal(0, 0.004, 120),
    "Time": pd.date_range("2024-03-01 23:00", periods=120, freq="min").strftime("%d/%m/%Y %H:%M"),
    "datetime": pd.date_range("2024-03-01", periods=120, freq="s"),
}


@pytest.fixture
def load(tmp_path):
    def load(frame, **options):
        frame.to_parquet(tmp_path / "log.parquet", index=False)
        return load_demonstrations(tmp_path / "log.parquet", **options)

    return load


@pytest.fixture(params=[(clock, named) for clock in CLOCKS for named in (True, False)], ids=str)
def timed(request):
    clock, named = request.param
    frame = TRIPS.assign(**{clock: CLOCKS[clock]})
    return frame if named else frame.drop(columns="episode").assign(done=ROWS % 40 == 39)


def assert_whole(demos):
    assert sorted(part.ravel().tolist() for part in demos.by_episode(demos.observations)) == [
        list(range(start, start + 40)) for start in (0, 100, 200)
    ]


def test_rows_are_put_in_order_and_each_is_read_once(load, timed):
    assert_whole(load(timed))
    assert_whole(load(timed[::-1]))
    with pytest.warns(DataWarning, match="18 rows are written twice"):
        assert_whole(load(timed.loc[ROWS.repeat(1 + (ROWS % 7 == 0))]))


def test_lost_rows_are_refused_unless_their_episode_is_left_out(load, timed):
    with pytest.raises(UserError, match=r"episode 1, step 9: rows are missing.*--leave-out 1"):
        load(timed.drop([50, 51, 52]))
    assert load(timed.drop([50, 51, 52]), leave_out=[1]).mean_cost == 40


@pytest.mark.parametrize(
    "times",
    [ROWS // 4, ROWS + 7.3 * (ROWS > 20), (ROWS + 1420) % 1440],
    ids=["coarse", "the recorder pauses", "past midnight"],
)
def test_a_clock_that_shows_no_fault_changes_nothing(load, times):
    assert_whole(load(TRIPS.assign(timestamp=times)))


def test_machines_are_told_apart_by_their_column_or_refused(load):
    fleet = TRIPS.assign(machine=TRIPS.episode, episode=0, timestamp=ROWS % 40 / 2).sort_values("timestamp")
    assert_whole(load(fleet))
    for unnamed in (["machine"], ["machine", "episode"]):
        with pytest.raises(UserError, match="--columns env=NAME"):
            load(fleet.drop(columns=unnamed))


def test_a_long_log_is_cut_stretch_by_stretch(load):
    shifts = TRIPS.drop(columns="episode").assign(timestamp=ROWS + 500 * (ROWS // 40))
    with pytest.warns(DataWarning, match="read as one"), pytest.raises(UserError, match="--episode-steps"):
        load(shifts)
    with pytest.warns(DataWarning, match="30 steps that fill no episode of 15"):
        demos = load(shifts, episode_steps=15)
    assert demos.observations[demos.starts].ravel().tolist() == [0, 15, 100, 115, 200, 215]


def test_an_episode_that_lacks_its_first_frames_is_refused(load):
    with pytest.raises(UserError, match=r"episode 2, step 0: rows are missing"):
        load(TRIPS.assign(frame=ROWS % 40).drop([80, 81]))


def test_a_number_that_stands_still_in_each_episode_is_no_clock(load):
    noisy = TRIPS.assign(obs=np.random.default_rng(0).normal(size=120), sample_id=ROWS // 40)
    assert load(noisy).lengths.tolist() == [40] * 3
