"""CSV files as people save them."""

import io

import pandas as pd
import pytest

from ccil_rllib import UserError, load_demonstrations

CLEAN = "episode,obs_0,action_0,cost,reward\n7,0.5,-0.25,1.5,2\n7,1.5,0.75,0,3\n9,2.5,1,0.5,-1\n"
FRAME = pd.read_csv(io.StringIO(CLEAN))
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": FRAME.to_csv(sep=";", decimal=",", index=False).encode(),
    "upper case": CLEAN.upper().encode(),
    "spaces": CLEAN.replace(",", " , ").replace("_", " ").encode(),
    "blank rows": CLEAN.replace("\n", "\r\n\r\n,,,,\r\n").encode(),
    "title": f"Tournée, March\n\n{CLEAN}".encode("cp1252"),
    "pandas index": FRAME.to_csv().encode(),
    "shuffled columns": FRAME[FRAME.columns[::-1]].to_csv(index=False).encode(),
    "all quoted": FRAME.to_csv(index=False, quoting=1).encode(),
}


def load(tmp_path, data):
    (tmp_path / "log.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_demonstrations(tmp_path / "log.csv")


@pytest.mark.filterwarnings("ignore:.*read as Western text")
@pytest.mark.parametrize("variant", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, variant):
    found = load(tmp_path, SAVED[variant])
    assert (found.observations.tolist(), found.actions.tolist()) == ([[0.5], [1.5], [2.5]], [[-0.25], [0.75], [1]])
    assert (found.episode_costs.tolist(), found.returns.tolist(), found.mean_cost) == ([1.5, 0.5], [5, -1], 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.75", "fast", "log.csv, episode 7, step 1, column action_0: 'fast' is not a number"),
        ("2.5", "inf", "log.csv, episode 9, step 0, column obs_0: the value inf"),
        ("0,3", ",3", "episode 7, step 1, column cost: the value nan is missing"),
        ("-1\n", "-1\n7,0,0,0,0\n", "episode 7 starts again"),
        ("obs_0", "obs_1", "has no column obs_0"),
        ("reward", "Cost", "two columns for cost"),
        ("0.75", "0,75", "more values than the header"),
        (CLEAN, "", "is empty"),
        (CLEAN, "hello", "no known format"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    with pytest.raises(UserError, match=message):
        load(tmp_path, CLEAN.replace(old, new))
