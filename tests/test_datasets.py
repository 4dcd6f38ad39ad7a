import errno
import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from qmimo import System, open_dataset, simulate
from qmimo.datasets import FORMAT_VERSION, save_dataset

RESULT = simulate(System(2, 8, 2, 10, 0), "zf", blocks=3, seed=0)


def test_round_trip(tmp_path):
    dataset = RESULT.assign(channel=("antenna", np.array([1 + 2j, 3j])))
    save_dataset(dataset, tmp_path / "größe 1.nc")
    xr.testing.assert_identical(open_dataset(tmp_path / "größe 1.nc"), dataset)
    RESULT.to_netcdf(tmp_path / "plain.nc")
    xr.testing.assert_identical(open_dataset(tmp_path / "plain.nc"), RESULT)


def test_format_1_still_opens():
    """Never regenerate this file: it stands for what users have stored."""
    dataset = open_dataset(Path(__file__).parent / "data" / "format_1.nc")
    point = dataset.sel(receiver="jcd", scheme="jcd", bits=2, pilots=4)
    assert dataset.ser.dims == ("receiver", "bits", "pilots")
    assert point.ser == point.symbol_errors / point.symbols > 0
    assert point.ser_low < point.ser < point.ser_high
    assert point.theory_ser > 0
    assert {"config", "seed", "versions", "code_hash"} <= set(dataset.attrs)


def test_what_cannot_be_read_is_refused_by_name(tmp_path):
    save_dataset(RESULT.assign_attrs(format_version=FORMAT_VERSION + 1), tmp_path / "newer.nc")
    save_dataset(RESULT.drop_attrs(), tmp_path / "other.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:3000])
    for name, cause in (
        ("newer", "has format version 2"),
        ("other", "is not a qmimo"),
        ("cut", "is not a whole"),
    ):
        with pytest.raises(ValueError, match=f"{name}.nc {cause}"):
            open_dataset(tmp_path / f"{name}.nc")


def test_a_full_disk_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "result.nc"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        save_dataset(RESULT, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
