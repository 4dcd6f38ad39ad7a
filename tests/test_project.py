"""The files that describe the project agree with each other and with the code."""

import json
import re
import tomllib
from importlib.metadata import version

import pytest
import yaml
from packaging.requirements import Requirement

import qmimo
from qmimo.paper.outputs import read_outputs

SYSTEMS = [
    {"sys_platform": system, "platform_machine": machine}
    for system, machine in (("linux", "x86_64"), ("darwin", "x86_64"), ("darwin", "arm64"))
]


@pytest.fixture(scope="module")
def project(root):
    return tomllib.loads((root / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_is_in_step(root, project):
    *listed, pip, from_pip = yaml.safe_load((root / "environment.yml").read_text())["dependencies"]
    needed = [
        f"python{project['requires-python']}",
        *project["dependencies"],
        *project["optional-dependencies"]["workflow"],
    ]
    listed = [re.sub("-(base|core)", "", line) for line in listed]  # conda's builds without Qt and pandoc
    assert sorted(listed) == sorted(line for line in needed if not re.search("^snakemake|darwin", line))
    assert (pip, from_pip) == ("pip", {"pip": ["--editable .[workflow]"]})


def applies(requirement, system):
    return not requirement.marker or requirement.marker.evaluate(system)


def test_the_lock_satisfies_the_project_and_names_no_index(root, project):
    lock = (root / "requirements.lock").read_text()
    assert not re.search("://|index", lock)
    pins = [Requirement(line) for line in lock.splitlines()]
    extras = [line for extra in project["optional-dependencies"].values() for line in extra]
    for requirement in map(Requirement, project["dependencies"] + extras):
        for system in filter(lambda x: applies(requirement, x), SYSTEMS):
            (pin,) = (pin for pin in pins if pin.name == requirement.name and applies(pin, system))
            assert str(pin.specifier).removeprefix("==") in requirement.specifier, requirement


def test_one_version(root):
    assert (
        qmimo.__version__
        == version("qmimo")
        == yaml.safe_load((root / "CITATION.cff").read_text())["version"]
    )


def test_notebooks_are_parameterized_and_stored_without_outputs(root):
    paths = list((root / "notebooks").glob("*.ipynb"))
    assert {path.stem for path in paths} == {*read_outputs(root / "notebooks"), "study"}
    for path in paths:
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        assert not any(cell.get("outputs") for cell in cells), path
        assert sum("parameters" in cell["metadata"].get("tags", []) for cell in cells) == 1


def test_links_and_test_names_in_the_docs_resolve(root):
    tests = "".join(path.read_text(encoding="utf-8") for path in root.glob("tests/**/*.py"))
    for page in (*root.glob("*.md"), *root.glob("docs/*.md")):
        text = page.read_text(encoding="utf-8")
        for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
            assert (page.parent / link).exists(), (page.name, link)
        for name in re.findall(r"`(test_\w+)`", text):
            assert f"def {name}(" in tests, (page.name, name)
