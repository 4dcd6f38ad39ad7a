import io
import struct
import zipfile
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr

from qmimo import Quantizer, System
from qmimo.readers.arrays import list_arrays, read_arrays
from qmimo.readers.channels import read_channels, read_pilots
from qmimo.readers.recording import Layout, read_recording

SYSTEM = System(8, 48, 16, 80, snr_db=12, adc=Quantizer.uniform(3, 0.5))


def draw(system=SYSTEM, seed=0):
    return system.draw(np.random.default_rng(seed))


BLOCKS = [draw(seed=seed) for seed in range(3)]
Y, X = BLOCKS[0].received, BLOCKS[0].pilots


def npz(path, arrays):
    with open(path, "wb") as file:
        np.savez_compressed(file, **arrays)


def matlab5(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def matlab73(path, arrays):
    """As MATLAB lays it out: a header before the HDF5, reversed axes, and a compound of real and imag."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            values = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
            file.create_dataset(name, data=values, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def as_dataset(arrays):
    return xr.Dataset({name: ([f"{name}{i}" for i in range(x.ndim)], x) for name, x in arrays.items()})


def netcdf4(path, arrays):
    as_dataset(arrays).to_netcdf(path, engine="netcdf4", auto_complex=True)


def netcdf3(path, arrays):
    paired = {name: np.stack([x.real, x.imag], axis=-1) for name, x in arrays.items()}
    as_dataset(paired).to_netcdf(path, engine="scipy")


FORMATS = {"a.NPZ": npz, "a.mat": matlab5, "b.Mat": matlab73, "a.nc": netcdf4, "b.nc": netcdf3}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(name, **arrays):
    if arrays:
        FORMATS[name](name, arrays)
    with pytest.raises(ValueError) as refused:
        read_recording(name, Layout())
    return str(refused.value)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(("axis", "where"), [(0, "first"), (-1, "last")])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_every_format_gives_back_what_was_saved(name, axis, where, dtype):
    saved = {key: np.array([getattr(b, key) for b in BLOCKS], dtype) for key in ("received", "pilots")}
    FORMATS[name](name, {key: np.asfortranarray(np.moveaxis(x, 0, axis)) for key, x in saved.items()})
    found = read_recording(name, Layout(block_axis=where))
    for key, expected in saved.items():
        np.testing.assert_array_equal(getattr(found, key), expected)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("kept", [0.3, 0.99])
def test_a_truncated_file(name, kept):
    FORMATS[name](name, {"received": Y, "pilots": X})
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: int(len(content) * kept)])
    assert "truncated" in refusal(name=name)


def test_sizes_are_refused_from_the_header():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (10**6,) * 2}
    )
    with zipfile.ZipFile("big.npz", "w") as archive, h5py.File("big.nc", "w") as file:
        for name in ("received", "pilots"):
            archive.writestr(f"{name}.npy", header.getvalue())
            file.create_dataset(name, (10**6, 10**6), complex, chunks=(10, 10))
    scipy.io.savemat("big.mat", {"received": Y, "pilots": X})
    shapes = (np.array(shape, np.int32).tobytes() for shape in (Y.shape, (10**6, 10**6)))
    Path("big.mat").write_bytes(Path("big.mat").read_bytes().replace(*shapes, 1))
    for name in ("big.npz", "big.nc", "big.mat"):
        assert "the limit is 50,000,000" in refusal(name=name)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(("dtype", "fill"), [("f8", None), ("f4", None), ("i2", -999)])
def test_netcdf_packing_and_missing_values(kind, dtype, fill):
    netcdf3("a.nc", {"pilots": X}) if kind != "NETCDF4" else netcdf4("a.nc", {"pilots": X})
    with netCDF4.Dataset("a.nc", "a") as file:
        dims = [file.createDimension(name, size) for name, size in zip("ntp", (*Y.shape, 2), strict=True)]
        variable = file.createVariable("received", dtype, dims, fill_value=fill)
        variable.scale_factor = 0.25
        variable[:-1] = np.stack([Y.real, Y.imag], -1)[:-1]
    assert "192 missing values" in refusal(name="a.nc")
    with netCDF4.Dataset("a.nc", "a") as file:
        file["received"][:] = np.stack([Y.real, Y.imag], -1)
    np.testing.assert_array_equal(read_recording("a.nc", Layout()).received[0], Y)


def test_matlab_variables_that_are_not_numbers():
    assert "class struct" in refusal(name="a.mat", received={"y": Y}, pilots=X)
    assert "class char" in refusal(name="a.mat", received="text", pilots=X)


def test_files_of_other_kinds():
    Path("a.csv").write_text("1,2\n")
    np.save("a.npy", Y)
    for name, cause in {
        "a.csv": "not a .npz",
        "a.npy": "savez",
        "b": "does not exist",
        ".": "regular",
    }.items():
        assert cause in refusal(name=name)


def same(path, name, expected):
    np.testing.assert_array_equal(read_arrays(path, [name])[name], expected)


def element(kind, payload):
    return struct.pack("<II", kind, len(payload)) + payload + bytes(-len(payload) % 8)


def matlab_string(name):
    """An object, as MATLAB stores one: class 17, three names and a handle, but no shape."""
    handle = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    names = b"".join(element(1, text) for text in (name, b"MCOS", b"string"))
    handle += element(6, struct.pack("<I", 0xDD000000))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, handle))


def test_objects_beside_the_data_and_in_its_struct_are_passed_over():
    scipy.io.savemat("a.mat", {"H": Y})
    content = Path("a.mat").read_bytes()
    scipy.io.savemat("a.mat", {"x": X})
    field = (
        Path("a.mat").read_bytes()[-(len(X.tobytes()) + 64) :].replace(b"\1\0\1\0x\0\0\0", element(1, b""))
    )
    start = element(6, struct.pack("<II", 2, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"rx")
    start += struct.pack("<HHi", 5, 4, 8) + element(1, b"site\0\0\0\0X\0\0\0\0\0\0\0")
    rx = element(14, start + matlab_string(b"") + field)
    Path("a.mat").write_bytes(content[:128] + matlab_string(b"site") + rx + content[128:])
    assert list_arrays("a.mat") == {"H": Y.shape, "rx.X": X.shape}
    same("a.mat", "H", Y)
    same("a.mat", "rx.X", X)
    with pytest.raises(ValueError, match=r"rx.site is an object"):
        read_arrays("a.mat", ["rx.site"])


def nested_v7(path):
    runs, cell = np.array([(X,), (2 * X,)], [("Y", object)]), np.empty(2, object)
    cell[:] = "text", Y
    scipy.io.savemat(path, {"rx": {"site": "roof", "raw": {"Y": Y}}, "runs": runs, "c": cell})


def nested_v73(path):
    matlab73(path, {"rx/raw/Y": Y, "#refs#/a": X, "#refs#/b": 2 * X, "#refs#/c": Y, "rx/site": X})
    with h5py.File(path, "r+") as file:
        for name, to in {"runs/Y": "ab", "c": "ac"}.items():
            file.create_dataset(name, data=[[file[f"#refs#/{x}"].ref] for x in to], dtype=h5py.ref_dtype)
        for name, kind in {"rx": "struct", "runs": "struct", "c": "cell", "rx/site": "char"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)


@pytest.mark.parametrize("write", [nested_v7, nested_v73])
def test_names_reach_into_structs_and_cells(write):
    write("a.mat")
    for name, expected in {"rx.raw.Y": Y, "/rx/raw/Y": Y, "runs(2).Y": 2 * X, "c{2}": Y}.items():
        same("a.mat", name, expected)
    for name, cause in {"rx": "inside it: rx.raw.Y", "rx.site": "class char", "Y": "rx.raw.Y"}.items():
        with pytest.raises(ValueError, match=cause):
            read_arrays("a.mat", [name])


def test_files_that_matlab_itself_wrote():
    """SciPy ships them, from MATLAB 4.2 to 7.4 and in both byte orders. One is HDF5 under a header of 7.0."""
    folder, theta = Path(scipy.io.matlab.__file__).parent / "tests" / "data", np.arange(9)[None] * np.pi / 4
    if not folder.is_dir():
        pytest.skip("this SciPy was installed without its tests")
    for pattern, name, expected in (
        ("testhdf5_*", "testdouble", theta),
        ("testcomplex_*", "testcomplex", np.exp(1j * theta)),
        ("test3dmatrix_*", "test3dmatrix", np.arange(1, 25).reshape(2, 3, 4, order="F")),
        ("teststruct_*", "teststruct.complexfield", np.array([[2**0.5, np.e, np.pi]]) * (1 + 1j)),
    ):
        paths = list(folder.glob(pattern))
        assert paths
        for path in paths:
            np.testing.assert_allclose(read_arrays(path, [name])[name], expected, atol=1e-14)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("suffix", ["mat", "nc"])
def test_the_suffix_does_not_matter(name, suffix):
    FORMATS[name](f"x.{suffix}", {"received": Y, "pilots": X})
    np.testing.assert_array_equal(read_recording(f"x.{suffix}", Layout()).received[0], Y)


def test_plain_hdf5_keeps_its_axes_behind_a_user_block():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["run/Y"], file["link"], file["run/loop"] = Y, h5py.ExternalLink("b.h5", "Y"), file["/"]
    same("a.mat", "run/Y", Y)
    assert list_arrays("a.mat")["run.Y"] == Y.shape
    with pytest.raises(ValueError, match="another place or file"):
        read_arrays("a.mat", ["link"])


def write_netcdf(stored, kind="NETCDF4", part=..., attributes=(), **options):
    """`pilots` is also the name of one of its dimensions."""
    with netCDF4.Dataset("a.nc", "w", format=kind) as file:
        dims = [file.createDimension(*dim) for dim in zip(("n", "pilots", "iq"), stored.shape, strict=True)]
        variable = file.createVariable("pilots", stored.dtype, dims, **options)
        variable.setncatts(dict(attributes))
        variable.set_auto_maskandscale(False)
        variable[part] = stored[part]


KINDS = ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"]
BYTES = np.random.default_rng(0).integers(256, size=(32, 40, 2)).astype(np.uint8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("word", ["true", "True"])
def test_netcdf_unsigned_and_valid_range(kind, word):
    write_netcdf(BYTES.view(np.int8), kind, attributes={"_Unsigned": word, "scale_factor": 0.5})
    same("a.nc", "pilots", BYTES / 2)
    write_netcdf(BYTES.astype(np.int16), kind, attributes={"valid_range": np.int16([0, 250])})
    with pytest.raises(ValueError, match=f"{np.sum(BYTES > 250)} missing values.*valid_range"):
        read_arrays("a.nc", ["pilots"])


@pytest.mark.parametrize("compression", ["zlib", "zstd", "bzip2"])
def test_netcdf_compression(compression):
    try:
        write_netcdf(BYTES.astype(float), compression=compression)
    except (RuntimeError, NotImplementedError):
        pytest.skip(f"this netCDF4 was built without {compression}")
    same("a.nc", "pilots", BYTES)


@pytest.mark.parametrize(
    "stored", [BYTES, BYTES.view(np.int8), np.where(BYTES < 9, -32767, BYTES.astype("i2"))]
)
def test_a_code_that_equals_the_default_fill_is_told_from_an_unwritten_sample(stored):
    assert netCDF4.default_fillvals[stored.dtype.str[1:]] in stored
    write_netcdf(stored)
    same("a.nc", "pilots", stored)
    for part in (np.s_[:-1], np.s_[:, :-1], np.s_[..., 0]):
        write_netcdf(stored, part=part)
        with pytest.raises(ValueError, match=r"pilots has \d+ missing values.*fill value"):
            read_arrays("a.nc", ["pilots"])


def test_netcdf_chunks_that_were_never_written_nor_filled():
    write_netcdf(BYTES.astype(float), part=np.s_[:16], fill_value=False, chunksizes=(8, 40, 2))
    with pytest.raises(ValueError, match="never written"):
        read_arrays("a.nc", ["pilots"])


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("rows", [1, 32])
def test_the_lost_end_of_a_netcdf3_file_is_not_read_as_zeros(kind, rows):
    write_netcdf(BYTES[:rows].astype(float), kind, attributes={"comment": "x" * 3000})
    same("a.nc", "pilots", BYTES[:rows])
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-8])
    with pytest.raises(ValueError, match="truncated"):
        read_arrays("a.nc", ["pilots"])


STACK = np.stack([block.channel for block in BLOCKS])  # (3, 48, 8)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(
    ("stored", "users", "expected"),
    [
        (STACK, 8, STACK),
        (np.moveaxis(STACK, 0, -1), 8, STACK),
        (np.moveaxis(STACK, 0, -1), 3, STACK),
        (STACK[0], 2, STACK[:1]),
        (STACK[0][:, None], 2, STACK[:1]),
        (STACK[..., :1], 1, STACK[..., :1]),
    ],
)
def test_channels_in_every_format_and_order(name, stored, users, expected):
    FORMATS[name](name, {"H": stored, "positions": np.ones((3, 8))})
    values, (line,) = read_channels(name, 48, users)
    np.testing.assert_array_equal(values, expected)
    assert "48 antennas" in line and "assumed" in line


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("shape", [(8, 16), (8, 2, 12)])
def test_pilots_in_every_format(name, shape):
    FORMATS[name](name, {"pilots": Y.ravel()[: np.prod(shape)].reshape(shape), "H": STACK[0]})
    np.testing.assert_array_equal(read_pilots(name, 8).values, Y.ravel()[: np.prod(shape)].reshape(shape))


def test_netcdf_as_matlab_and_octave_store_it():
    """`nccreate` lists the dimensions from the fastest to the slowest, the reverse of the file's order."""
    paired = {name: np.stack([x.real, x.imag], -1).T for name, x in {"received": Y, "pilots": X}.items()}
    as_dataset(paired | {"re": Y.real.T, "im": Y.imag.T}).to_netcdf("a.nc")
    assert "needs --reverse-axes" in refusal("a.nc")
    for received in ("received", "re,im"):
        found = read_recording("a.nc", Layout(received, reverse_axes=True))
        np.testing.assert_array_equal(found.received[0], Y)
        np.testing.assert_array_equal(found.pilots[0], X)
        assert "48 antennas × 96 columns; pilots as 8 users × 16 pilots" in found.remarks[0]


@pytest.mark.parametrize("name", FORMATS)
def test_a_recording_of_ofdm(name):
    received, pilots = Y.reshape(4, 9, 8, 16), X[:, :12].reshape(4, 2, 12)
    FORMATS[name](name, {"received": np.moveaxis(received, 0, -1), "pilots": pilots})
    found = read_recording(name, Layout(block_axis="last"), band=(16, 12))
    np.testing.assert_array_equal(found.received, received)
    np.testing.assert_array_equal(found.pilots, [pilots] * 4)
    FORMATS[name](name, {"received": received[0], "pilots": pilots})
    for band in ((), (16, 16), (12, 12)):
        with pytest.raises(ValueError, match=r"\(9, 8, 16.*--subcarriers 16 --active 12"):
            read_recording(name, Layout(), band=band)
