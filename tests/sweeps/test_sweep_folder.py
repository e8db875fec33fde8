import csv
import json
import re

import pytest

from ccil_rllib.errors import UserError
from ccil_rllib.files import write_text
from ccil_rllib.reports.live import write_live_page
from ccil_rllib.runs.folder import replacement
from ccil_rllib.runs.folder.credentials import without_credentials
from ccil_rllib.runs.folder.storage import Folder
from ccil_rllib.sweeps.folder.sweep_folder import Ledger
from ccil_rllib.sweeps.folder.sweep_status import SweepState


@pytest.mark.parametrize(
    ("text", "public"),
    [
        ("s3://key:hush@bucket/a?region=x", "s3://bucket/a?region=x"),
        ("s3://key:hu/s+h@bucket/me@home", "s3://bucket/me@home"),
        ("postgresql+psycopg://me:hu@sh@db:5432/runs", "postgresql+psycopg://db:5432/runs"),
        ("postgresql://db/runs?user=me&password=hush&sslmode=require", "postgresql://db/runs?user=me&sslmode=require"),
        ("postgresql://db/runs?Password=hush", "postgresql://db/runs"),
        ("Cannot reach 'https://hush@host:5000/api' now", "Cannot reach 'https://host:5000/api' now"),
        ("gs://anonymous@bucket/a", None),
        ("s3://bucket/me@home?endpoint_override=host:9000", None),
    ],
)
def test_a_uri_loses_its_credentials_and_nothing_else(text, public):
    assert without_credentials(text) == (public or text)


def test_a_faulty_storage_uri_is_named_without_its_secret():
    folder = Folder.at("nowhere://key:hush@bucket/a")
    with pytest.raises(UserError, match="nowhere://bucket/a") as error:
        folder.read("file")
    assert "hush" not in f"{error.value} {folder} {folder!r}"


def test_a_secret_that_an_earlier_release_saved_is_used_but_not_shown_or_saved_again(tmp_path, monkeypatch):
    stored = {"name": "a", "storage": "s3://key:hush@bucket", "version": 1}
    (tmp_path / "sweep.json").write_text(json.dumps(stored))
    with pytest.raises(UserError, match=r"started with --storage s3://bucket\."):
        Ledger.open(tmp_path, "a", "s3://other")
    assert Ledger.open(tmp_path, "a", "s3://key:changed@bucket").storage == "s3://key:changed@bucket"
    ledger = Ledger.open(tmp_path, "a", None)
    assert ledger.storage == stored["storage"]
    monkeypatch.setattr(Ledger, "shared_folder", lambda self, out: Folder.at(out))
    ledger.save(tmp_path)
    assert "hush" not in (tmp_path / "sweep.json").read_text()


def runs(steps, *seeds):
    run = {"version": 1, "env": "van", "method": "ccil", "recipe": "fast", "variant": "", "settings": {"steps": steps}}
    run["recipe_version"] = 1
    return {f"seed{seed}": run | {"seed": seed} for seed in seeds}


def finish(ledger, out, name, **more):
    """What a trial leaves in storage."""
    folder, description = ledger.shared_folder(out) / "runs" / name, ledger.runs[name]
    summary = {"version": 1, "env_steps": description["settings"]["steps"], **more}
    folder.write("summary.json", json.dumps(summary).encode())
    folder.write("run.json", json.dumps(description).encode())
    return folder


def rows(out):
    return list(csv.DictReader((out / "results.csv").read_text().splitlines()))


@pytest.mark.parametrize("shared", [False, True])
def test_a_run_that_is_asked_for_more_keeps_its_row_until_it_has_a_new_one(tmp_path, shared):
    out = tmp_path / "out"
    ledger = Ledger("a", storage=str(tmp_path / "storage") if shared else None, runs=runs(100, 0))
    finish(ledger, out, "seed0", certified=True).write("certificate.json", b"{}")
    assert not SweepState(out, ledger, ["seed0"]).unfinished
    assert (out / "runs/seed0/certificate.json").exists()

    ledger.admit(runs(200, 0), out)
    state = SweepState(out, ledger, ["seed0"])
    state.save()
    assert (state.unfinished, rows(out)[0]["env_steps"]) == (["seed0"], "100")

    finish(ledger, out, "seed0", certified=False).remove("certificate.json")
    state.end("seed0")
    assert (state.unfinished, state.uncertified) == ([], ["seed0"])
    assert (rows(out)[0]["env_steps"], rows(out)[0]["certified"]) == ("200", "False")
    assert not (out / "runs/seed0/certificate.json").exists()


@pytest.mark.parametrize("shared", [False, True])
def test_a_result_whose_writing_was_cut_short_is_completed(tmp_path, monkeypatch, shared):
    out = tmp_path / "out"
    ledger = Ledger("a", storage=str(tmp_path / "storage") if shared else None, runs=runs(100, 0))
    folder = finish(ledger, out, "seed0")
    ledger.admit(runs(200, 0), out)
    files = {"summary.json": {"version": 1, "env_steps": 200}, "run.json": ledger.runs["seed0"]}
    with monkeypatch.context() as killed:
        killed.setattr(replacement, "_apply", lambda *_: None)
        replacement.replace_files(folder, {name: json.dumps(content).encode() for name, content in files.items()})
    state = SweepState(out, ledger, ["seed0"])
    state.save()
    assert (state.unfinished, rows(out)[0]["env_steps"]) == ([], "200")


def test_a_failure_that_the_first_release_kept_in_its_list_keeps_its_row(tmp_path):
    stored = {"name": "a", "version": 1, "runs": runs(100, 0), "failures": {"seed0": "it broke"}}
    (tmp_path / "sweep.json").write_text(json.dumps(stored))
    SweepState(tmp_path, Ledger.open(tmp_path, "a", None), ["seed0"]).save()
    assert [(row["status"], row["error"]) for row in rows(tmp_path)] == [("failed", "it broke")]


def test_the_live_page_shows_each_runs_state_and_curves_and_a_users_text_stays_text(tmp_path):
    ledger = Ledger("<i>a", runs=runs(100, 0, 1, 2, 3, 4))
    finish(ledger, tmp_path, "seed0", r_pen=0.9, passed=True)
    finish(ledger, tmp_path, "seed1", r_pen=0.4, passed=False, failures=["It is idle."])
    state = SweepState(tmp_path, ledger, list(ledger.runs))
    state.end("seed2", "<script>alert(1)</script>")
    state.running["seed3"] = {"progress": 0.25}
    write_text(tmp_path / "runs/seed3/curve.csv", "env_steps,cost,limit,lambda\n50,20,5,1\n100,10,5,nan\n")
    write_live_page(state, "3 min left")
    page = (tmp_path / "report/live.html").read_text()
    marks = re.findall(r'class="run (\w*)" title="(seed\d): [^>]*>([^<]*)', page)
    assert [(kind, text) for kind, _, text in marks] == [
        ("passed", "0.90"),
        ("unfit", "0.40"),
        ("failed", "×"),
        ("running", "25%"),
        ("", "·"),
    ]
    assert 'points="50,20 100,10"' in page and "scale(3.0 -10.0) translate(0 -5.0)" in page  # from the limit up to 20
    assert 'd="M0 150.0H300"' in page
    assert all(text in page for text in ("3 min left", "It is idle.", "&lt;script&gt;alert", "&lt;i&gt;a", ">λ<"))
    assert not re.search(r"<i>a|<script>alert|https?://| src=", page)
    assert [(row["passed"], row["failures"]) for row in rows(tmp_path)] == [
        ("True", ""),
        ("False", "It is idle."),
        ("", ""),
    ]


def test_the_seeds_of_a_cell_keep_one_length(tmp_path):
    ledger = Ledger("a", runs=runs(100, 0, 1))
    finish(ledger, tmp_path, "seed0")
    with pytest.raises(UserError, match="steps was 100, and is now 50"):
        ledger.admit(runs(50, 0), tmp_path)
    with pytest.raises(UserError, match="Add 0 to the seeds"):
        ledger.admit(runs(200, 1), tmp_path)
    ledger.admit(runs(200, 0, 1), tmp_path)
    ledger.admit(runs(100, 0, 1), tmp_path)  # nothing was trained in between, so the request can be taken back
    assert SweepState(tmp_path, ledger, list(ledger.runs)).unfinished == ["seed1"]
