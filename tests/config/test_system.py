import json
from pathlib import Path

import pytest

import qmimo
from qmimo.cli.request import experiment_from
from qmimo.config.study import Experiment, Study
from qmimo.config.system import SystemSpec
from qmimo.studies.systems import build_system

SMALL = SystemSpec(users=4, antennas=8, pilots=1, data=3, subcarriers=16)


def test_a_band_is_swept_by_counts_and_by_lists_and_survives_a_job():
    sweep = {"active": [5, [5], ["-2:1:-1", "1:1:2"], "all"], "taps": ["2", [2], [1, "0.5"]]}
    experiment = Experiment(base=SMALL, study=Study(sweep=sweep), seed=0)
    sent = Experiment.model_validate_json(experiment.model_dump_json(exclude_defaults=True))
    systems = [build_system(point) for point in sent.points()]
    tones = [[-2, -1, 0, 1, 2], [5], [-2, -1, 1, 2], list(range(-8, 8))]
    assert [system.tones.tolist() for system in systems[::3]] == tones
    assert [system.delay_profile.tolist() for system in systems[:3]] == [[0.5, 0.5], [1], [2 / 3, 1 / 3]]


def test_commas_make_one_list_and_repeating_sweeps(capsys):
    given = {"subcarriers": ["16,32"], "active": ["-2:1:-1,1", "8"], "taps": ["1,0.5", "2:2:4", "4,8"]}
    sweep = experiment_from(given).study.sweep
    assert sweep == {"subcarriers": [16, 32], "active": [(-2, -1, 1), 8], "taps": [(1, 0.5), 2, 4, (4, 8)]}
    assert "--taps 4,8 is read as one list" in capsys.readouterr().err


@pytest.mark.parametrize("taps", [1, 4, 5, 9, 16])
def test_orthogonal_pilots_need_as_many_symbols_as_in_the_library(taps):
    def allowed(build):
        try:
            return bool(build())
        except ValueError:
            return False

    for pilots in range(1, 5):
        stated = {"pilots": pilots, "taps": taps, "pilot_sequences": "orthogonal"}
        ours = allowed(SMALL.changed(stated).resolved)
        assert ours == allowed(lambda s=stated: qmimo.System(4, 8, data=3, snr_db=0, subcarriers=16, **s))


def test_pilots_are_swept_within_a_block():
    study = Study(system={"block_length": 20}, sweep={"pilots": [4, 8, 20]})
    assert [point.data for point in study.points(SMALL)] == [16, 12, 0]
    assert SMALL.changed({"block_length": 20}).changed({"data": 7}).resolved().data == 7


def test_a_stored_system_is_written_back_as_it_was():
    path = Path(__file__).parents[2] / "results" / "archive" / "optimal_step.nc"
    stored = json.loads(qmimo.open_dataset(path).attrs["config"])["base"]
    assert SystemSpec.model_validate(stored).model_dump(mode="json") == stored
