"""The disk cache of compiled kernels, on a copy of the package with two tiny kernels added."""

import os
import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

CALLEE = "from qmimo.jit import kernel\n\n@kernel()\ndef factor():\n    return {}\n"
CALLER = (
    "from qmimo.callee import factor\nfrom qmimo.jit import kernel\n\n@kernel()\ndef times(x):\n    "
    "return x * factor()\n"
)


@pytest.fixture
def start(root, tmp_path):
    package = shutil.copytree(
        root / "src/qmimo", tmp_path / "qmimo", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "callee.py").write_text(CALLEE.format(2))
    (package / "caller.py").write_text(CALLER)

    def start(value, before="", **env):
        """A process that prints the kernel's result, and how many times it had to compile."""
        code = (
            f"{before}\nfrom qmimo.caller import times; print(times({value}), len(times.stats.cache_misses))"
        )
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"} | env
        return subprocess.Popen(
            [sys.executable, "-c", code], cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True
        )

    return start


def test_cold_processes_share_their_code_and_see_an_edited_callee(start, tmp_path):
    cold = [process.communicate()[0].split()[0] for process in [start(value) for value in (3, 1.5, 3)]]
    assert cold == ["6", "3.0", "6"]
    assert [start(value).communicate()[0].split() for value in (3, 1.5)] == [["6", "0"], ["3.0", "0"]]
    (tmp_path / "qmimo/callee.py").write_text(CALLEE.format(5))
    assert start(3).communicate()[0].split() == ["15", "1"]


def test_only_a_call_that_compiles_says_so_and_only_once(start, capfd):
    for count in 1, 0:
        start(3, "import numba; numba.njit(lambda: 0)()").communicate()  # a user's own kernel is not ours
        assert capfd.readouterr().err.count("is compiling") == count


@pytest.mark.exhaustive  # in CI, the cluster's results are compared with those of a run that compiled
@pytest.mark.parametrize(
    ("receiver", "sizes", "bits"), [("jcd", "4, 16, 4, 36, 4", 2), ("jcd_robust", "4, 32, 8, 60, 30", 1)]
)
def test_freshly_compiled_and_cached_kernels_agree_to_the_last_digit(start, receiver, sizes, bits):
    code = (
        "import numpy as np, qmimo\n"
        f"system = qmimo.System({sizes}, adc=qmimo.Quantizer.uniform({bits}, 0.5))\n"
        "block = system.draw(np.random.default_rng(0))\n"
        f"result = qmimo.estimate(block.received, block.pilots, system, {receiver!r})\n"
        "print((result.llr.tobytes() + result.channel.tobytes()).hex())"
    )
    fresh, cached = (start(3, code).communicate()[0].split()[0] for _ in range(2))
    assert fresh == cached


def test_nothing_is_written_to_the_install_even_without_a_usable_home(start, tmp_path):
    before = set((tmp_path / "qmimo").rglob("*"))
    unusable = str(tmp_path / "qmimo" / "caller.py")
    env = {"NUMBA_CACHE_DIR": unusable, "XDG_CACHE_HOME": unusable, "TMPDIR": str(tmp_path)}
    assert [start(3, **env).communicate()[0].split() for _ in range(2)] == [["6", "1"], ["6", "0"]]
    assert set((tmp_path / "qmimo").rglob("*")) == before


def test_a_full_quota_and_a_damaged_file_cost_only_time(start, tmp_path, capfd):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert start(3, full).communicate()[0].split() == ["6", "1"]
    assert capfd.readouterr().err.count("set NUMBA_CACHE_DIR") == 1
    assert not any(path.stat().st_size for path in tmp_path.glob("cache/qmimo/*/*"))

    assert start(3).communicate()[0].split() == ["6", "1"]
    (path,) = tmp_path.glob("cache/qmimo/*/times-" + "?" * 16)
    path.write_bytes(path.read_bytes()[:-100])
    assert start(3).communicate()[0].split() == ["6", "1"]
