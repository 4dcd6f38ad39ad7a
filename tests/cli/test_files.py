import json

import numpy as np
import scipy.io
import xarray as xr

import qmimo
from qmimo.cli.output import save_arrays

SMALL = "--users 4 --antennas 16 --pilots 8 --data 20 --blocks 3 --workers 1"


def test_a_file_gets_one_line_and_a_refusal_is_printed_once(qmimo_command):
    np.save("h.npy", np.random.default_rng(0).normal(size=(9, 16, 2)) @ [0.7, 0.7j])
    line = f"simulate {SMALL} --channels h.npy --snr-db 0,5"
    refused = qmimo_command(line)
    assert refused.status == 2 and refused.err.count("(9, 16)") == 1
    assert "--channel-axes user,antenna" in refused.err
    done = qmimo_command(f"{line} --channel-axes 'Users, Antennas'")
    assert done.status == 0 and done.err.count("as 9 users × 16 antennas") == 1


def test_texts_for_octave_and_r_are_ascii_and_lose_nothing(tmp_path):
    save_arrays(xr.Dataset({"warning": ("block", ["σ² is off", ""])}), tmp_path / "a.mat")
    text = scipy.io.loadmat(tmp_path / "a.mat")["warning"][0, 0].item()
    assert text.isascii() and json.loads(f'"{text}"') == "σ² is off"


def test_a_matlab_file_holds_what_the_netcdf_file_does(qmimo_command):
    block = qmimo.draw_block(qmimo.System(4, 16, 8, 20, 10), 0, 0)
    np.savez("a.npz", received=block.received, pilots=block.pilots)
    for line in (f"simulate {SMALL} --receiver zf,jcd --snr-db 0,2,4", "estimate a.npz --snr-db 10"):
        assert qmimo_command(f"{line} -o out.nc").status == qmimo_command(f"{line} -o out.MAT").status == 0
        dataset, found = qmimo.open_dataset("out.nc"), scipy.io.loadmat("out.MAT", simplify_cells=True)
        assert json.loads(found["attrs"]["config"]) == json.loads(dataset.attrs["config"])
        for name, variable in dataset.variables.items():
            if variable.values.tolist() != "":
                np.testing.assert_array_equal(found[name], variable.values.squeeze())
            assert tuple(np.atleast_1d(found["dims"].get(name, ()))) == variable.dims
