"""The README's and the manual's code runs, and prints the numbers that they state."""

import inspect
import re
import shlex
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import pytest
from typer.testing import CliRunner

from qmimo.cli.app import app
from qmimo.config.load import load_config

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)


def pages_with(language, start):
    pages = [page for page in PAGES if "".join(blocks(page, language)).startswith(start)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def compare_prints(code):
    """Run `code`. The numbers that lead the comment of a `print` are what it prints, to their last digit."""
    printed, compared = defaultdict(list), 0

    def record(*values, **_):
        printed[inspect.currentframe().f_back.f_lineno] += re.findall(NUMBER, " ".join(map(str, values)))

    exec(code, {"print": record, "__name__": "__main__"})
    for number, line in enumerate(code.replace("−", "-").splitlines(), 1):
        if comment := re.search(rf"print\(.*  # ((?:{NUMBER},? ?)+)", line):
            stated = [Decimal(x) for x in re.findall(NUMBER, comment[1])]
            found = [Decimal(x).quantize(digits) for x, digits in zip(printed[number], stated, strict=False)]
            assert found == stated, f"{line} prints {printed[number]}"
            compared += len(stated)
    return compared


@pages_with("python", ("import ", "from "))
def test_python_blocks_print_what_their_comments_say(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert compare_prints("\n".join(blocks(page, "python"))), "it states no number that it prints"


def test_a_wrong_number_is_caught():
    code = "print('no number')\nfor x in (0.0213, 1.44e-5):\n    print('SER', x)  # {}, for 2 receivers"
    assert compare_prints(code.format("0.021 1.4e-5")) == 2
    for wrong in ("0.022 1.4e-5", "0.021 1.5e-5", "0.021 1.4e-5 3"):
        with pytest.raises(AssertionError):
            compare_prints(code.format(wrong))


def test_commands_print_the_lines_that_are_quoted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sessions = [block for page in PAGES for block in blocks(page, "console")]
    (asked,) = re.findall(r"\./run (qmimo design .*)", PAGES[0].read_text(encoding="utf-8"))
    for session in (f"$ {asked} --no-confirm\nneeds bits=", *sessions):
        for example in session.replace("\\\n", "").split("$ ")[1:]:
            command, *quoted = example.splitlines()
            result = CliRunner().invoke(app, shlex.split(command.removeprefix("./run "))[1:])
            assert result.exit_code == 0, result.output
            for line in quoted:
                assert " ".join(line.strip("… ").split()) in " ".join(result.output.split()), command


def test_the_example_study_is_valid(root, tmp_path):
    (study,) = blocks(root / "docs/config.md", "yaml")
    (tmp_path / "study.yaml").write_text(study)
    assert len(load_config(root, [tmp_path / "study.yaml"]).experiment("my_array").points()) == 10
