import numpy as np
import pytest
import scipy.io
import xarray as xr

from qmimo.readers.arrays import read_arrays
from qmimo.readers.channels import read_channels


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


STACK = gaussian(3, 48, 8)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(stored, antennas, users, axes=None, **options):
    np.save("a.npy", stored)
    return read_channels("a.npy", antennas, users, channel_axes=axes, **options)


def refusal(*arguments, **options):
    with pytest.raises(ValueError) as refused:
        read(*arguments, **options)
    return str(refused.value)


def test_channels_are_asked_about_only_where_they_are_ambiguous():
    cube = np.arange(64).reshape(4, 4, 4) * 1j
    scipy.io.savemat("a.mat", {"H": cube, "G": cube[0]})
    for arguments, cause in {
        (4, 4): r"G \(4, 4\).*--channel-name",
        (4, 4, "H"): "--channel-axes block,antenna,user or.*--block-axis",
        (4, 2, "H"): "--block-axis",
        (5, 4, "H"): r"\(4, 4, 4\).*5 antennas",
    }.items():
        with pytest.raises(ValueError, match=cause):
            read_channels("a.mat", *arguments)
    np.testing.assert_array_equal(read_channels("a.mat", 4, 4, "H", "last").values[1], cube[:, :, 1])
    for stored, users in ((cube, 4), (cube.imag[:3, :, :2], 2)):  # as the first release read them
        np.testing.assert_array_equal(read(stored, 4, users).values, stored)


@pytest.mark.parametrize("seed", range(40))
def test_named_axes_are_read_in_any_order_and_a_refusal_names_some_that_work(seed):
    rng, wanted = np.random.default_rng(seed), gaussian(3, 16, 5, 7)
    stored, names = wanted, ["block", "antenna", "user", "subcarrier"]
    if seed % 2:
        stored, names = np.stack([wanted.real, wanted.imag], -1), [*names, "iq"]
    order = rng.permutation(len(names))
    stored, names = stored.transpose(order), ",".join(names[i] for i in order)
    stored = np.expand_dims(stored, tuple(rng.choice(5, rng.integers(3), replace=False)))
    band = {"subcarriers": 8, "tones": tuple(range(-3, 4))}
    np.testing.assert_array_equal(read(stored, 16, 5, names, **band).values, wanted)
    flat = read(stored, 16, 5, names).values
    np.testing.assert_array_equal(flat, [wanted[m, ..., w] for m in range(3) for w in range(7)])
    message = refusal(stored, 16, 5, "user,antenna", **band)
    assert str(stored.shape) in message and f"--channel-axes {names} " in message


def test_the_seven_axes_of_sionna_with_a_guard_band_and_two_antennas_a_user():
    stored = gaussian(2, 1, 16, 3, 2, 4, 8)
    axes = "block,block,antenna,user,user,block,subcarrier"
    assert f"with --channel-axes {axes} (as Sionna" in refusal(stored, 16, 6)
    found = read(stored, 16, 6, axes, subcarriers=8, tones=(-4, -1, 2)).values
    np.testing.assert_array_equal(found[4 + 3, :, 2 * 2 + 1], stored[1, 0, :, 2, 1, 3][:, [0, 3, 6]])
    assert "on 3 or 16 subcarriers" in refusal(stored, 16, 6, axes, subcarriers=16, tones=(-4, -1, 2))


def test_axes_of_length_one_may_be_named_or_not():
    for stored, axes in (
        (STACK[0].T, "user,antenna,block"),  # MATLAB drops a last axis of length 1
        (STACK[0].T[None, :, None, :, None], "user,block,antenna"),
        (np.stack([STACK[0].T.real, STACK[0].T.imag], -1), "user,antenna"),
    ):
        np.testing.assert_array_equal(read(stored, 48, 8, axes).values, STACK[:1])


@pytest.mark.parametrize(("spread", "users"), [(0.02, 2), (0.02, 8), (1, 8)])
def test_subcarriers_taken_for_users_get_a_warning(spread, users):
    delays = np.random.default_rng(0).uniform(0, spread, (40, 5, 1))
    traced = (gaussian(40, 32, 5) @ np.exp(-2j * np.pi * delays * np.arange(16)))[:, None]
    line, warning = read(traced, 32, users).remarks
    assert "DeepMIMO" in line
    assert "nearly parallel" in warning and "--channel-axes user,block,antenna,subcarrier" in warning
    assert len(read(traced, 32, users, "user,antenna,subcarrier").remarks) == 1


def test_independent_users_get_no_warning_up_to_overload():
    for seed in range(100):
        antennas, users = np.random.default_rng(seed).choice([1, 2, 4, 5, 8, 32], 2).tolist()
        assert len(read(gaussian(antennas, users, seed=seed), antennas, users).remarks) == 1


def test_two_parts_are_joined_and_one_alone_gets_a_warning():
    parts = {"re": STACK.real, "im": STACK.imag, "short": STACK.imag[0]}
    xr.Dataset({name: (["m", "n", "k"][-x.ndim :], x) for name, x in parts.items()}).to_netcdf("a.h5")
    with pytest.raises(ValueError, match="MATLAB, Octave or R"):
        read_channels("a.h5", 8, 48, "re,im")
    np.testing.assert_array_equal(read_channels("a.h5", 48, 8, "re, im").values, STACK)
    assert "purely real" in read_channels("a.h5", 48, 8, "re").remarks[1]
    for name in (None, "re,re", "re,short", "re,im,im"):
        with pytest.raises(ValueError, match="RE,IM"):
            read_channels("a.h5", 48, 8, name)


def test_the_users_of_deepmimo_are_gathered_from_their_cells():
    users, stations = np.empty(12, object), np.empty(1, object)
    users[:] = [{"channel": gaussian(1, 16, 4, seed=i), "paths": np.ones(i + 1)} for i in range(12)]
    stations[0] = {"user": users}
    scipy.io.savemat("a.mat", {"set": stations})
    found = read_channels("a.mat", 16, 4, "set{1}.user{:}.channel", None, "user,antenna,subcarrier").values
    np.testing.assert_array_equal(found[3, :, 10], users[10]["channel"][0, :, 3])
    with pytest.raises(ValueError, match=r"holds set\{1\}.user\{:\}.channel \(1, 16, 4\); name"):
        read_channels("a.mat", 16, 4)
    with pytest.raises(ValueError, match="allowed: one shape"):
        read_arrays("a.mat", ["set{1}.user{:}.paths"])
