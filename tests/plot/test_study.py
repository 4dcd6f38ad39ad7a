import io
import runpy
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qmimo.plot
from qmimo.config.study import Experiment
from qmimo.plot.marks import curve, footnote, simulated
from qmimo.plot.points import points_csv
from qmimo.plot.study import draw_study
from qmimo.plot.style import look, new_figure, save
from qmimo.plot.tables import save_table
from qmimo.studies.shards import save_shard, simulate_shard
from qmimo.workflow.assemble import assemble


def dataset(tmp_path, **study):
    base = {"users": 2, "antennas": 16, "pilots": 4, "data": 10}
    experiment = Experiment(base=base, study={"receivers": "zf", "blocks": 2} | study, seed=0)
    save_shard(simulate_shard(experiment, "part", 0, 2, None), tmp_path / "part/0-2.npz")
    return assemble("mine", experiment, ["part"], [tmp_path / "part/0-2.npz"])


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
    assert (tmp_path / "figure 1.5.txt").read_text().startswith("2 users send 4 pilot")
    assert len(figure.legends[0].get_texts()) == 1


def test_a_column_wide_figure_clips_nothing_and_hides_no_curve(tmp_path):
    receivers = [
        {"name": "zf", "label": f"{name} of a receiver with far too long a name for one line"}
        for name in "AB"
    ]
    sweep = {"case": {"a first long case": {}, "a second": {"gains": [1, 0.1]}}}
    data = dataset(
        tmp_path, receivers=receivers, sweep=sweep, system={"snr_db": -5}, width="column", metric="user_ser"
    )
    figure = save(draw_study(data), tmp_path / "figure")
    assert figure.get_figwidth() == 3.5 and not figure.texts
    drawn = figure.get_tightbbox()
    assert min(drawn.min) >= 0 and (drawn.max <= figure.get_size_inches()).all()
    first, second = figure.legends[0].legend_handles
    assert second.get_markersize() > 1.5 * first.get_markersize() and second.get_markerfacecolor() == "none"
    assert table(figure).y.values == pytest.approx(data.user_ser.transpose("user", ...).values.ravel())


def test_the_caption_states_the_whole_system(tmp_path):
    system = {"constellation": "16qam", "correlation": 0.7, "pilot_sequences": "orthogonal", "step": 0.4}
    receiver = {"name": "zf", "known_channel": True}
    caption = draw_study(
        dataset(tmp_path, system=system, sweep={"bits": [2, 3]}, receivers=receiver)
    ).get_label()
    stated = (
        "16 antennas",
        "16QAM",
        "7 dB",
        "2 or 3 bits, step 0.4",
        "ρ: 0.7",
        "orthogonal",
        "known_channel = True",
    )
    assert all(text in caption for text in stated)
    assert "Rayleigh" not in caption and "random" not in caption


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_letter_that_our_fonts_lack_gets_another_font_or_a_warning(tmp_path):
    figure, ax = new_figure(1, 1)
    title = ax.set_title("\N{CYRILLIC CAPITAL LETTER ZHE}\U0010ffee", family="cmr10")
    with pytest.warns(UserWarning, match=r"no installed font has '\\U0010ffee'"):
        save(figure, tmp_path / "figure")
    assert len(title.get_fontfamily()) == 2


def test_a_table_in_three_formats(tmp_path):
    table = pd.DataFrame({"bits": [1, 8], "paper": [-2.5, np.nan]})
    markdown = save_table(table, f"{tmp_path}/t", {"bits": ("Bits", "$B$"), "paper": ("Paper", "Paper")})
    assert markdown.splitlines()[2:] == ["| 1 | −2.5000 |", "| 8 |  |"]
    assert r"$1$ & $-2.5000$ \\" in (tmp_path / "t.tex").read_text()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.csv"), table)


def table(figure):
    return pd.read_csv(io.StringIO(points_csv(figure)), keep_default_na=False, na_values={"y": ""})


def rates(ser, high, **more):
    values = {"ser": ser, "ser_low": np.divide(ser, 2), "ser_high": high} | more
    return xr.Dataset({name: ("x", np.array(value, float)) for name, value in values.items()})


def test_the_table_holds_the_datasets_numbers(tmp_path):
    data = dataset(tmp_path, sweep={"bits": [1, 3], "snr_db": [-10, -5, 30]})
    save(draw_study(data), tmp_path / "figure")
    rows = pd.read_csv(tmp_path / "figure.csv")
    assert list(rows.panel) == ["1 bit"] * 3 + ["3 bits"] * 3
    assert list(rows.x) == [-10, -5, 30] * 2
    assert set(rows.y_axis) == {"Symbol error rate"}
    for column, name in (("y", "ser"), ("low", "ser_low"), ("high", "ser_high")):
        assert rows[column].values == pytest.approx(data[name].values.ravel())


@pytest.mark.parametrize("text", ["=1+1", "-dither", "@SUM(A1)", "+x", "1/2", "007", "=$A$1"])
def test_a_users_label_stays_text_in_a_spreadsheet(tmp_path, text):
    data = dataset(tmp_path, sweep={"case": {text: {}}}, receivers={"name": "zf", "label": text})
    (row,) = table(draw_study(data)).itertuples()
    assert row.series == row.x == f"'{text}"


def test_no_arrow_stands_above_a_measured_point_or_beside_its_place():
    figure, ax = new_figure(4, 3)
    simulated(ax, [0, 1, 2], rates([1e-2, 0, 0], [2e-2, 1e-4, 1e-4]), "ser", look(0), shift=0.1)
    assert [arrow.xy for arrow in ax.texts] == [(1, 1e-4), (2, 1e-4)]
    simulated(ax, [0, 1, 3], rates([1e-2, 1e-5, 0], [2e-2, 2e-5, 1e-4]), "ser", look(1))
    assert [arrow.xy for arrow in ax.texts] == [(2, 1e-4)]
    assert sorted(line.get_xdata()[0] for line in ax.lines if line.get_marker() == "v") == [1, 3]
    assert list(table(figure).query("note == 'no error seen'").x) == [1, 2, 3]


def test_points_that_rest_on_few_blocks_are_marked():
    figure, ax = new_figure(4, 3)
    simulated(ax, [0, 1], rates([0.1, 0.01], [0.2, 0.1], few_blocks=[0, 1]), "ser", look(0))
    footnote(figure)
    assert [list(line.get_xdata()) for line in ax.lines if line.get_alpha()] == [[1]]
    assert "Pale markers" in figure.get_label()
    assert list(table(figure).note) == ["", "rests on few blocks"]


@pytest.mark.parametrize(("points", "joined"), [(3, False), (4, True)])
def test_three_points_are_not_joined(points, joined):
    _, ax = new_figure(4, 3)
    simulated(ax, range(points), rates([0.1] * points, [0.2] * points), "ser", look(0), joined=True)
    curve(ax, range(points), [0.1] * points, look(0))
    assert sum(line.get_linestyle() != "None" for line in ax.lines) == 2 * joined


def test_a_matplotlibrc_changes_nothing_and_a_notebooks_settings_take_effect(tmp_path, monkeypatch):
    data = dataset(tmp_path)
    theirs = {"text.usetex": True, "axes.facecolor": "red", "savefig.bbox": "tight", "font.weight": "bold"}
    for name, settings in (("ours", {}), ("theirs", theirs)):
        with mpl.rc_context():
            mpl.rcdefaults()
            mpl.rcParams.update(settings)
            monkeypatch.setattr(mpl, "rcParamsOrig", mpl.rcParams.copy())  # as after reading a matplotlibrc
            save(draw_study(data), tmp_path / name)
    for suffix in ("png", "pdf"):
        assert (tmp_path / f"ours.{suffix}").read_bytes() == (tmp_path / f"theirs.{suffix}").read_bytes()
    with mpl.rc_context():
        mpl.rcParams.update(mpl.rcParamsOrig)
        for size in (13, 10):  # before the first figure, and then Matplotlib's own default
            mpl.rcParams["font.size"] = size
            label = new_figure(3, 2)[1].xaxis.label
            assert (label.get_fontsize(), label.get_fontfamily()[0]) == (size, "STIXGeneral")


def test_importing_the_style_leaves_matplotlib_alone():
    with mpl.rc_context({"font.size": 33}):
        before = dict(dict.items(mpl.rcParams))
        for path in Path(qmimo.plot.__file__).parent.glob("*.py"):
            runpy.run_path(str(path))
        assert dict(dict.items(mpl.rcParams)) == before


def test_a_forecast_has_its_receivers_colour_and_is_pale_where_it_warns(tmp_path):
    data = dataset(tmp_path, sweep={"snr_db": [-10, -5]}, receivers={"name": "zf", "label": "jcd_robust"})
    grid = ("scheme", "snr_db")
    data = data.assign(theory_ser=(grid, [[0.5, 0.1]]), theory_warned=(grid, [[1, 0]]))
    figure = draw_study(data.assign_coords(scheme=["forecast"]))
    assert len({line.get_color() for line in figure.axes[0].lines}) == 1
    assert "pale where it warns" in " ".join(figure.get_label().split())
    rows = table(figure).query("series != 'jcd_robust'")
    assert dict(zip(rows.x, rows.series, strict=True)) == {
        -10: "forecast, predicted with a warning",
        -5: "forecast, predicted",
    }
