import numpy as np
import pandas as pd
import pytest

from qmimo.config.study import Experiment
from qmimo.plot.study import draw_study
from qmimo.plot.style import save
from qmimo.plot.tables import save_table
from qmimo.studies.shards import save_shard, simulate_shard
from qmimo.workflow.assemble import assemble


def dataset(tmp_path, **study):
    base = {"users": 2, "antennas": 16, "pilots": 4, "data": 10}
    experiment = Experiment(base=base, study={"receivers": "zf", "blocks": 2} | study, seed=0)
    save_shard(simulate_shard(experiment, "", 0, 2, None), tmp_path / "0-2.npz")
    return assemble("mine", experiment, "", [tmp_path / "0-2.npz"])


def test_zero_errors_are_drawn_as_an_upper_bound(tmp_path):
    data = dataset(tmp_path, sweep={"snr_db": [-10, 30]})
    (ax,) = draw_study(data).axes
    assert [arrow.xy for arrow in ax.texts] == [(30, data.ser_high.values[0, 1])]
    assert np.isnan(ax.lines[0].get_ydata()[1])


@pytest.mark.parametrize(
    "study",
    [
        {},
        {"sweep": {"constellation": ["qpsk", "16qam"], "bits": [1, "unquantized"]}, "metric": "ber"},
        {"sweep": {"gains": [[1, 2], 1]}, "system": {"data": 0}},
        {
            "title": r"$\oops{$ 5%",
            "sweep": {"case": {"$_$": {}}},
            "receivers": {"name": "zf", "label": "_a$^$"},
        },
    ],
)
def test_any_study_is_drawn_and_text_stays_text(tmp_path, study):
    figure = save(draw_study(dataset(tmp_path, **study)), tmp_path / "figure 1.5")
    assert (tmp_path / "figure 1.5.png").stat().st_size > 5000
    assert study.get("title", "mine") in figure.get_supxlabel()
    assert len(figure.legends[0].get_texts()) == 1


def test_a_table_in_three_formats(tmp_path):
    table = pd.DataFrame({"bits": [1, 8], "paper": [-2.5, np.nan]})
    markdown = save_table(table, f"{tmp_path}/t", {"bits": ("Bits", "$B$"), "paper": ("Paper", "Paper")})
    assert markdown.splitlines()[2:] == ["| 1 | −2.5000 |", "| 8 |  |"]
    assert r"$1$ & $-2.5000$ \\" in (tmp_path / "t.tex").read_text()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.csv"), table)
