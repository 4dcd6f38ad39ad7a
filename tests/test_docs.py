"""The README's and the manual's code runs, and the numbers that they quote are the archive's."""

import re
from collections import Counter

import pytest

from qmimo.config.load import load_config
from qmimo.paper.judge import VERDICTS, judge_all


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/library.md", "docs/datasets.md"])
def test_python_blocks_run_and_print_what_their_comments_say(root, page, monkeypatch, capsys):
    monkeypatch.chdir(root)
    (code,) = blocks(root / page, "python")
    exec(code, {})
    printed = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert printed
    for stated, found in zip(re.findall(r"print\(.*# ([\d.]+)", code), printed, strict=False):
        assert f"{float(found):.{len(stated.partition('.')[2])}f}" == stated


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
    gaussian = archive["optimum_gaussian"].sel(bits=float("inf"), size=50, snr_db=15, scheme="jcd")
    for quoted in (
        f"{len(found)} claims",
        *(f"{counts[verdict]} {verdict}" for verdict in VERDICTS[:4]),
        f"{archive['ser_simulated'].blocks.max().item()} blocks a point",
        f"within {ours['agreement_jcd']:.1f} times",
        f"{ours['snr_3_bits']:.2f} and {ours['snr_2_bits']:.2f} dB",
        f"{ours['loss_3_bits']:.2f} and {ours['loss_2_bits']:.2f} dB",
        f"has SER {qpsk.optimum:.2f}, the theory {qpsk.theory_ser:.2f}",
        f"{gaussian.optimum / gaussian.theory_mse_x:.1f} times the theory",
        f"up to {ours['pilot_data_theory']:.0f}%",
    ):
        assert quoted in text
