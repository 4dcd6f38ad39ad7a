"""The README's and the manual's code runs, and the numbers that they quote are the archive's."""

import re
from collections import Counter

import pytest
from typer.testing import CliRunner

from qmimo.cli.app import app
from qmimo.config.load import load_config
from qmimo.paper.judge import VERDICTS, judge_all


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/library.md", "docs/datasets.md"])
def test_python_blocks_run_and_print_what_their_comments_say(root, page, monkeypatch, capsys):
    monkeypatch.chdir(root)
    (code,) = blocks(root / page, "python")
    exec(code, {})
    printed = [line.split()[0] for line in capsys.readouterr().out.splitlines() if line]
    assert printed
    for stated, found in zip(re.findall(r"print\(.*# ([\d.]+)", code), printed, strict=False):
        assert f"{float(found):.{len(stated.partition('.')[2])}f}" == stated


def test_the_readmes_command_answers(root):
    (command,) = re.findall(r"\./run qmimo (.*)", (root / "README.md").read_text(encoding="utf-8"))
    result = CliRunner().invoke(app, command)
    assert result.exit_code == 0
    assert "needs bits=" in result.output


def test_the_example_study_is_valid(root, tmp_path):
    (study,) = blocks(root / "docs/config.md", "yaml")
    (tmp_path / "study.yaml").write_text(study)
    assert len(load_config(root, [tmp_path / "study.yaml"]).experiment("my_array").points()) == 10


def test_the_readmes_findings_are_the_archives(root, archive):
    text = " ".join((root / "README.md").read_text(encoding="utf-8").split())
    found = judge_all(archive)
    counts = Counter(judgement.verdict for judgement in found.values())
    ours = {name: judgement.figure.mean for name, judgement in found.items()}
    qpsk = archive["optimum_qpsk"].sel(bits=float("inf"), size=50, snr_db=-2, scheme="jcd")
    for quoted in (
        f"{len(found)} claims",
        *(f"{counts[verdict]} {verdict}" for verdict in VERDICTS[:4]),
        f"{archive['ser_simulated'].blocks.max().item()} blocks a point",
        f"within {ours['agreement_jcd']:.2f} times",
        f"{ours['snr_3_bits']:.2f} and {ours['snr_2_bits']:.2f} dB",
        f"{ours['loss_3_bits']:.2f} and {ours['loss_2_bits']:.2f} dB",
        f"has SER {qpsk.optimum:.2f}, the theory {qpsk.theory_ser:.2f}",
        f"{1 + ours['theory_optimal_gaussian'] / 100:.1f} times the theory",
        f"{ours['algorithm_optimal_qpsk']:.0f}% (QPSK)",
        f"{ours['algorithm_optimal_gaussian']:.0f}% (Gaussian data)",
        f"up to {ours['pilot_data_theory']:.0f}%",
    ):
        assert quoted in text


def optimum_rows(archive):
    for name, metric, data in (("optimum_qpsk", "ser", "QPSK"), ("optimum_gaussian", "mse_x", "Gaussian")):
        for bits, adc in ((float("inf"), "unquantized"), (1, "1 bit")):
            for snr_db in archive[name].snr_db.values:
                sizes = archive[name].sel(bits=bits, snr_db=snr_db, scheme="jcd")
                at = sizes.sel(size=50)
                jcd, robust, own, truth = at[metric].values
                optimum = f"{at.optimum:.3f} ± {at.optimum_high - at.optimum:.3f}"
                ratios = (sizes.optimum / sizes[f"theory_{metric}"]).values
                cells = (
                    f"{data}, {adc}, {snr_db:g} dB".replace("-", "−"),
                    f"{at[f'theory_{metric}']:.3f}",
                    optimum if at.settled else f"{own:.3f} / {truth:.3f}†",
                    f"{robust:.3f}",
                    f"{jcd:.3f}",
                    ", ".join(
                        f"{r:.2f}{'' if met else '†'}"
                        for r, met in zip(ratios, sizes.settled.values, strict=True)
                    ),
                )
                yield f"| {' | '.join(cells)} |"


def test_the_table_of_the_optimum_is_the_archives(root, archive):
    assert "\n".join(optimum_rows(archive)) in (root / "docs/optimum.md").read_text(encoding="utf-8")
