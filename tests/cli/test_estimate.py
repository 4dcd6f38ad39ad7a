from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qmimo
from qmimo import Quantizer, System
from qmimo.diagnosis.recordings import estimates
from qmimo.readers.recording import Recording

SYSTEM = System(8, 48, 16, 80, snr_db=12, adc=Quantizer.uniform(3, 0.5))
STATED = "--snr-db 12 --bits 3 --step 0.5"


def draw(system=SYSTEM, seed=0):
    return system.draw(np.random.default_rng(seed))


BLOCKS = [draw(seed=seed) for seed in range(3)]
Y, X = BLOCKS[0].received, BLOCKS[0].pilots
CODES = (Y - 0.25 - 0.25j) * 2


def npz(path, arrays):
    with open(path, "wb") as file:
        np.savez_compressed(file, **arrays)


@pytest.fixture
def decoded(qmimo_command):
    def run(options=STATED, name="a.NPZ", **arrays):
        npz(name, arrays)
        done = qmimo_command(f"estimate {name} {options} --output out.nc")
        assert done.status == 0, done.err
        return qmimo.open_dataset("out.nc")

    return run


@pytest.fixture
def refusal(qmimo_command):
    def run(options=STATED, name="a.NPZ", **arrays):
        if arrays:
            npz(name, arrays)
        done = qmimo_command(f"estimate {name} {options} --output out.nc")
        assert done.status == 2 and not Path("out.nc").exists()
        return done.err

    return run


def test_the_command_gives_the_librarys_result(decoded):
    found, expected = decoded(received=Y, pilots=X), qmimo.estimate(Y, X, SYSTEM)
    for variable in ("symbols", "data", "channel", "llr", "converged", "iterations", "warning"):
        np.testing.assert_array_equal(found[variable], getattr(expected, variable))
    single = {"received": np.asfortranarray(Y, np.complex64), "pilots": np.asfortranarray(X, np.complex64)}
    np.testing.assert_array_equal(decoded(**single).symbols, expected.symbols)


@pytest.mark.parametrize(("axis", "option"), [(0, ""), (-1, "--block-axis last")])
def test_a_stack_of_blocks(decoded, axis, option):
    arrays = {key: np.stack([getattr(b, key) for b in BLOCKS], axis) for key in ("received", "pilots")}
    found = decoded(f"{STATED} {option}", **arrays)
    np.testing.assert_allclose(found.symbols, [block.data for block in BLOCKS])
    assert found.converged.values.tolist() == [True] * 3


def test_a_stack_with_shared_pilots_and_the_blocks_last_is_not_misread(decoded, refusal):
    received = np.stack([draw(replace(SYSTEM, pilot_sequences=X), seed).received for seed in range(20)], -1)
    assert "--block-axis last" in refusal(received=received, pilots=X)
    assert decoded(f"{STATED} --block-axis last", received=received, pilots=X).sizes["block"] == 20


def test_one_bad_block_of_a_stack_is_marked(decoded):
    received = np.stack([block.received for block in BLOCKS])
    found = decoded(received=received, pilots=np.stack([X, X, BLOCKS[2].pilots]))
    assert [bool(warning) for warning in found.warning.values] == [False, True, False]


@pytest.mark.parametrize(
    ("options", "received"),
    [
        ("--codes signed", CODES),
        ("--codes offset", CODES + 4 + 4j),
        ("--codes signed", np.stack([CODES.real, CODES.imag], -1).astype(np.int8)),
        ("--codes offset", np.stack([CODES.real + 4, CODES.imag + 4], -1).astype(">u2")),
    ],
)
def test_codes_and_other_names(decoded, options, received):
    found = decoded(f"{STATED} {options} --received-name Y --pilots-name Xt", Y=received, Xt=X)
    np.testing.assert_array_equal(found.llr, qmimo.estimate(Y, X, SYSTEM).llr)


def test_a_known_channel(decoded):
    h = BLOCKS[0].channel
    found = decoded(f"{STATED} --receiver perfect_csir --channel-name H", received=Y, pilots=X, H=h)
    np.testing.assert_array_equal(found.llr, qmimo.estimate(Y, X, SYSTEM, "perfect_csir", channel=h).llr)


def test_physical_units(decoded):
    scale = 1e-13**0.5
    found = decoded(f"--snr-db 142 --gains 1e-13 --bits 3 --step {scale / 2}", received=Y * scale, pilots=X)
    np.testing.assert_allclose(found.llr, qmimo.estimate(Y, X, SYSTEM).llr, rtol=0.01)


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"constellation": "gaussian"}, f"{STATED} --constellation gaussian"),
        ({"data": 0}, STATED),
        ({"users": 1, "antennas": 2, "pilots": 1, "data": 3}, STATED),
        ({"pilot_power": 4, "gains": [0.5, 1.5] * 4}, f"{STATED} --gains 0.5,1.5"),
        ({"adc": Quantizer([-1, 0.1, 0.6])}, "--snr-db 12 --thresholds -1,0.1,0.6"),
        ({"adc": Quantizer.uniform(1, 2)}, "--snr-db 12 --bits 1"),
        ({"adc": None, "snr_db": np.inf}, "--snr-db inf"),
    ],
)
def test_other_systems(decoded, changes, options):
    block = draw(system := replace(SYSTEM, **changes))
    found = decoded(options, received=block.received, pilots=block.pilots)
    np.testing.assert_allclose(
        found.data, qmimo.estimate(block.received, block.pilots, system).data, atol=1e-3
    )


@pytest.mark.parametrize("seed", range(30))
def test_honest_recordings_are_not_refused(seed):
    rng = np.random.default_rng(seed)
    users, bits = int(rng.choice([1, 2, 4, 10])), int(rng.choice([0, 1, 2, 3, 6]))
    system = System(
        users,
        antennas=int(rng.choice([1, 2, 8, 40])),
        pilots=int(rng.choice([1, users, 3 * users])),
        data=int(rng.choice([1, 9, 90])),
        snr_db=rng.choice([-10, 0, 10, 30, np.inf]),
        constellation=rng.choice(["qpsk", "16qam", "gaussian"]),
        adc=Quantizer.uniform(bits, rng.choice([0.1, 0.5, 1])) if bits else None,
    )
    block = replace(system, correlation=rng.choice([0, 0.5])).draw(rng)
    recording = Recording(block.received[None], block.pilots[None], None, stacked=False)
    assert len(list(estimates(recording, system, "lmmse"))) == 1


SQUARE = draw(replace(SYSTEM, users=16, antennas=96))
UNITARY = np.linalg.qr(draw(replace(SYSTEM, antennas=8)).channel)[0] * 8**0.5
ORTHOGONAL = draw(replace(SYSTEM, pilots=8, pilot_sequences=UNITARY))


@pytest.mark.parametrize("block", [BLOCKS[0], SQUARE, ORTHOGONAL], ids=["long", "square", "orthogonal"])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda y, x: (y.T, x), "received is transposed:"),
        (lambda y, x: (y, x.T), "pilots is transposed:"),
        (lambda y, x: (y.T, x.T), "both transposed"),
        (lambda y, x: (y, x.conj()), "is conjugated"),
        (lambda y, x: (y.imag + 1j * y.real, x), "I and Q are swapped"),
        (lambda y, x: (y, x.conj().T), "pilots is transposed and conjugated"),
        (lambda y, x: (np.roll(y, -x.shape[1], axis=1), x), "come last"),
    ],
)
def test_a_misreading_is_named(refusal, block, spoil, cause):
    received, pilots = spoil(block.received, block.pilots)
    assert cause in refusal(received=received, pilots=pilots)


@pytest.mark.parametrize(
    ("options", "received", "cause"),
    [
        (STATED, np.where(np.arange(96) == 5, np.nan, Y), "NaN at index (0, 5)"),
        (STATED, Y.real, "is real"),
        (STATED, Y.real + 0j, "no imaginary part"),
        (STATED, Y[0], "received is (96,)"),
        (STATED, Y[:10].T, "Is received transposed?"),
        (STATED, Y.astype(object), "never unpickled"),
        (STATED, Y.astype(str), "array of numbers"),
        (STATED, BLOCKS[1].received, "do not carry these pilots"),
        (STATED, draw(replace(SYSTEM, adc=None)).received, "not the levels"),
        (STATED, CODES, "--codes signed"),
        (f"{STATED} --codes signed", CODES + 4 + 4j, "from -4 to 3"),
        (f"{STATED} --codes offset", CODES.real % 8 + 1j * (CODES.imag % 8), "more power"),
        (f"{STATED} --codes offset", Y, "whole numbers"),
        ("--snr-db 12", Y, "as from --bits 3 --step 0.5"),
        ("--snr-db 12 --bits 1", Y, "as from --bits 3 --step 0.5"),
        ("--snr-db 12 --bits 2 --step 0.5", Y, "as from --bits 3 --step 0.5"),
        ("--snr-db 12 --bits 3 --step 0.4", Y, "as from --bits 3 --step 0.5"),
        (STATED, draw(replace(SYSTEM, adc=Quantizer.uniform(2, 0.5))).received, "2-bit ADC"),
        ("--snr-db 12 --bits 3", Y, "--step is required"),
        ("--bits 3 --step 0.5", Y, "--snr-db is required"),
        (STATED, draw(replace(SYSTEM, snr_db=4)).received, "more noise"),
        ("--snr-db 12", draw(replace(SYSTEM, adc=None, snr_db=25)).received, "less noise"),
        (f"{STATED} --gains 4", Y, "less power"),
        ("--snr-db 12", draw(replace(SYSTEM, adc=None, gains=8)).received, "no 1/√K"),
        (f"{STATED} --received-name Y", Y, "no variable 'Y'; it has: pilots, received"),
    ],
)
def test_values_that_do_not_fit(refusal, options, received, cause):
    assert cause in refusal(options, received=received, pilots=X)


def test_force_decodes_and_records_the_doubt(decoded):
    assert "less power" in decoded(f"{STATED} --gains 4 --force", received=Y, pilots=X).warning.item()


def test_the_levels_can_be_fitted(decoded, refusal, qmimo_command):
    scale = 1e-13**0.5
    found = decoded(f"--snr-db auto --bits 3 --step {scale / 2}", received=Y * scale, pilots=X)
    np.testing.assert_allclose(found.symbols, BLOCKS[0].data)
    assert not found.warning.item()
    Path("out.nc").unlink()
    assert "leave out --gains" in refusal("--snr-db auto --gains 2")
    assert "is conjugated" in refusal("--snr-db auto --bits 3 --step 0.5", received=Y, pilots=X.conj())
    npz("a.npz", {"received": Quantizer.uniform(1, 1)(Y), "pilots": X})
    assert "only ratios" in qmimo_command("estimate a.npz --snr-db auto --bits 1 -o out.nc").err


def test_a_wrong_constellation_leaves_a_warning(decoded):
    block = draw(replace(SYSTEM, adc=None, snr_db=25, constellation="16qam"))
    assert "--constellation" in decoded("--snr-db 25", received=block.received, pilots=X).warning.item()


def test_the_input_is_never_overwritten(qmimo_command):
    npz("a.nc", {"received": Y, "pilots": X})
    Path("link.nc").symlink_to("a.nc")
    assert "is an input" in qmimo_command(f"estimate link.nc {STATED} -o ./a.nc").err
