"""CSV files as people save them."""

import gzip
import io

import pandas as pd
import pytest

from ccil_rllib import UserError, load_demonstrations
from ccil_rllib.text import to_utf8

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
    "quoted decimal commas": FRAME.to_csv(decimal=",", index=False).encode(),
    "aligned with spaces": FRAME.to_string(index=False).encode(),
    "NumPy's commented header": f"# {CLEAN}".encode(),
    "gzipped UTF-16": gzip.compress(CLEAN.encode("utf-16")),
    "units": CLEAN.replace("\n", "\n,km,-,l,\n", 1).encode(),
    "repeated header": CLEAN.replace("\n9", f"\n{CLEAN.split()[0]}\n9").encode(),
    "named totals": f"{CLEAN}Total,4.5,1.5,2,4\nMean,1.5,0.5,0.67,1.33\nEnd of log\n".encode(),
    "bare totals": f"{CLEAN},4.5,1.5,2,4\n".encode(),
}


def load(tmp_path, data):
    (tmp_path / "log.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_demonstrations(tmp_path / "log.csv")


@pytest.mark.filterwarnings("ignore:.*(not UTF-8|not steps)")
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


@pytest.mark.parametrize(
    ("cell", "value"), [("1,250.5", 1250.5), ("1.250,5", 1250.5), ("1 250,5", 1250.5), ("0,125", 0.125), ("−１", -1)]
)
def test_a_number_that_can_mean_only_one_thing_is_read(tmp_path, cell, value):
    assert load(tmp_path, f'episode,obs,action\n0,"{cell}",1\n').observations.tolist() == [[value]]


@pytest.mark.parametrize("rows", ['0,"1,250",1', '0,"0,5",1\n0,1.250,1', "0,(5),1"])
def test_a_number_that_can_mean_two_things_is_refused(tmp_path, rows):
    with pytest.raises(UserError, match="is not a number"):
        load(tmp_path, f"episode,obs,action\n{rows}\n")


def test_a_stray_byte_spoils_no_other_letter():
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert to_utf8("Höhe,Größe\n".encode() + b"\xff", "log.csv").decode().startswith("Höhe,Größe")


def test_titles_in_a_western_code_page_are_found_by_their_letters(tmp_path):
    (tmp_path / "log.csv").write_bytes("episode,Höhe,Größe,action\n0,1,2,3\n".encode("cp1252"))
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert load_demonstrations(tmp_path / "log.csv", columns={"obs": "Größe,Höhe"}).observations.tolist() == [
            [2, 1]
        ]
