"""Small files that unpack to a great deal, and many files that are too large together."""

import gzip
import io
import zipfile

import h5py
import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from ccil_rllib import UserError, load_demonstrations
from ccil_rllib.demos import limits
from ccil_rllib.demos.formats import save_demonstrations
from tests.support import random_demonstrations


def assert_too_large(path):
    with pytest.raises(UserError, match="too large"):
        load_demonstrations(path)


def test_small_files_that_declare_huge_arrays(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**10, 3)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as file:
        file.writestr("obs.npy", header.getvalue())
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.create_dataset("data/demo_0/obs/a", (10**10, 3), "f4", chunks=True, compression="gzip")
    assert_too_large(tmp_path / "a.npz")
    assert_too_large(tmp_path / "a.hdf5")


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.parquet", "a.npz", "a.hdf5", "a-v0"])
def test_the_limit_on_values_holds_for_all_files_together(tmp_path, monkeypatch, name):
    for folder in range(3):
        save_demonstrations(random_demonstrations((300, 300 + folder)), tmp_path / str(folder) / name)
    monkeypatch.setattr(limits, "MAX_VALUES", 10_000)
    assert load_demonstrations(tmp_path / "0").lengths.tolist() == [300, 300]
    assert_too_large(tmp_path)


def test_gzip_is_refused_before_its_end_is_reached(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"obs,action\n") + gzip.compress(b" " * 2**20) * 8 + b"damaged")
    assert_too_large(tmp_path / "a.gz")


def test_values_inside_lists_count(tmp_path, monkeypatch):
    pyarrow.parquet.write_table(pyarrow.table({"obs": [[0] * 5000], "action": [0]}), tmp_path / "a")
    monkeypatch.setattr(limits, "MAX_VALUES", 1000)
    assert_too_large(tmp_path / "a")


@pytest.mark.parametrize(
    "rows", [b" " * 2**20, b'<row r="999999999999"><c r="A999999999999"><v>1</v></c></row>'], ids=["bytes", "rows"]
)
def test_workbooks_that_unpack_to_too_much(tmp_path, monkeypatch, rows):
    book = openpyxl.Workbook()
    book.active.append(["obs", "action"])
    book.save(clean := io.BytesIO())
    with zipfile.ZipFile(clean) as source, zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as bomb:
        for name in source.namelist():
            bomb.writestr(name, source.read(name).replace(b"</sheetData>", rows + b"</sheetData>"))
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    monkeypatch.setattr(limits, "MAX_VALUES", 10**5)
    assert_too_large(tmp_path / "a.xlsx")


def test_too_many_files(tmp_path, monkeypatch):
    for index in range(3):
        (tmp_path / f"{index}.csv").touch()
    monkeypatch.setattr(limits, "MAX_FILES", 2)
    assert_too_large(tmp_path)
