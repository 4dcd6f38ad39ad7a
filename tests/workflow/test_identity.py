"""Which results an edit makes stale, on a private copy of the library's source."""

import ast
import re

import pytest

from qmimo.config.load import load_config
from qmimo.workflow import sources
from qmimo.workflow.plan import plan_studies

CODE = "\nLIMIT = 2\n"


def hashes(config):
    plans = plan_studies(config)
    return {name: ({path.split("/")[-2] for path in plan.shards}, plan.key) for name, plan in plans.items()}


@pytest.fixture(scope="module")
def smoke(root):
    return load_config(root, overrides={"preset": "smoke"})


@pytest.fixture
def stale(root, smoke, tmp_path, monkeypatch):
    """The studies whose simulation, and whose dataset, are stale after these edits."""
    before, read = hashes(smoke), sources.our_file

    def stale(edits=(), **overrides):
        edited = {root / "src/qmimo" / name: tmp_path / name for name in edits}
        for name, (path, copy) in zip(edits, edited.items(), strict=True):
            text = path.read_text(encoding="utf-8")
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_text(edits[name](text), encoding="utf-8")
            assert edits[name](text) != text
        monkeypatch.setattr(sources, "our_file", lambda module: edited.get(read(module), read(module)))
        after = hashes(load_config(root, overrides={"preset": "smoke", **overrides}) if overrides else smoke)
        return [{name for name in before if before[name][i] != after[name][i]} for i in range(2)]

    return stale


def more_code(*names):
    return dict.fromkeys(names, lambda text: text + CODE)


def running(smoke, *receivers):
    studies = smoke.paper | smoke.studies
    return {name for name, study in studies.items() if any(r.name in receivers for r in study.receivers)}


def test_a_receiver_reruns_only_the_studies_that_run_it(stale, smoke):
    linear = running(smoke, "zf", "mrc")
    assert stale(more_code("receivers/baselines.py")) == [linear, linear] != [set()] * 2
    traces = running(smoke, "trace_printed")
    assert stale(more_code("receivers/plain.py")) == [traces, traces] != [set()] * 2


def test_shared_code_reruns_every_simulation(stale, smoke):
    simulated = {name for name, study in (smoke.paper | smoke.studies).items() if study.receivers}
    assert stale(more_code("montecarlo/seeding.py"))[0] == simulated
    assert {"ser_simulated", "decoupling", "convergence"} <= stale(more_code("receivers/amp/messages.py"))[0]


def test_the_theory_reruns_only_the_simulations_that_use_it(stale):
    simulations, datasets = stale(more_code("theory/output.py"))
    assert "ser_theory" in datasets
    assert {"decoupling", "pilot_budget"} <= simulations
    assert not simulations & {"ser_simulated", "optimum_qpsk", "finite_size"}


def test_words_and_plumbing_rerun_nothing(stale):
    edits = more_code("cli/app.py", "plot/style.py", "paper/report.py", "config/run.py", "receivers/table.py")
    edits["__init__.py"] = lambda text: text.replace('__version__ = "', '__version__ = "9')
    edits["model/system.py"] = lambda text: "# A comment.\n\n" + text.replace('"""', '"""New words. ', 1)
    edits["checks.py"] = lambda text: text.replace(" must be ", " has to be ").replace("-> int", "-> 'int'")
    assert stale(edits, shard_seconds="1", run="other") == [set()] * 2


def reworded(text):
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and re.search("[a-z]+ [a-z]+ [a-z]+", str(node.value)):
            node.value += ", in other words"
    return ast.unparse(tree) + "\n"


def test_rewording_a_warning_outdates_no_dataset(stale, root):
    def files(pattern):
        return [path.relative_to(root / "src/qmimo") for path in root.glob(f"src/qmimo/{pattern}")]

    edits = dict.fromkeys(files("theory/*.py") + files("receivers/**/*.py"), reworded)
    assert stale(edits | more_code(*files("diagnosis/**/*.py"))) == [set()] * 2


def test_what_only_describes_a_study_simulates_nothing(stale):
    assert stale(more_code("glossary.py", "paper/derived.py", "montecarlo/intervals.py"))[0] == set()
    assert stale(paper={"mixed_adc": {"title": "New", "blocks": "9"}}) == [set(), {"mixed_adc"}]
    simulations, _ = stale(system={"snr_db": "1"})  # which Fig. 5 sweeps
    assert "ser_simulated" not in simulations


def test_a_setting_reruns_its_study(stale, smoke):
    assert stale(paper={"mixed_adc": {"system": {"snr_db": "5"}}}) == [{"mixed_adc"}] * 2
    options = {"receivers": {"name": "jcd", "max_iterations": "7"}}
    assert stale(paper={"mixed_adc": options}) == [{"mixed_adc"}] * 2
    assert stale(seed="1")[0] >= running(smoke, "jcd")


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("x = 1", "x = 1.0"),
        ("x = 0", "x = None"),
        ("x = 'y'", "x = y"),
        ("x = a - b", "x = b - a"),
        ("if a:\n b()\n c()", "if a:\n b()\nc()"),
        ("def f(a=1): pass", "def f(a=2): pass"),
        ("@kernel()\ndef f(): pass", "@kernel(fastmath=True)\ndef f(): pass"),
        ("from a import f", "from b import f"),
        ("raise ValueError('x')", "raise TypeError('x')"),
        ("x = 'one two three'.split()", "x = 'one two four'.split()"),
        ("x = 'too few pilots' in y", "x = 'too many pilots' in y"),
        ("x = 'it is rough'", "x = ''"),
        ("x = f'{a:.6g}'", "x = f'{a:.5g}'"),
    ],
)
def test_every_change_of_meaning_changes_the_hash(one, other):
    assert sources._meaning(ast.parse(one), True) != sources._meaning(ast.parse(other), True)
