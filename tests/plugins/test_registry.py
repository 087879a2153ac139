"""Distributions beside ours, found as `parrep` finds them in a new process."""

import os
import subprocess
import sys

import pytest

PLUGIN = """
from parrep_framework import Component, hookimpl

class Flip:
    def step(self, x, rng):
        return 1 - x

@hookimpl
def parrep_components():
    return [Component("kernel", "flip", Flip)]
"""
RUN = 'kernel.name = "flip"\npartition.name = "grid"\nrun = { start = 0, steps = 9, t_corr = 1 }'


def install(site, name, source=PLUGIN):
    module = name.replace("-", "_")
    (info := site / f"{module}-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[parrep]\nflip = {module}\n")
    (site / f"{module}.py").write_text(source)


@pytest.fixture
def parrep(tmp_path):
    (tmp_path / "run.toml").write_text(RUN)

    def invoke(command, status=0):
        done = subprocess.run(
            [sys.executable, "-m", "parrep_framework", *command.split()],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(["one", "two"])},
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done.stdout + done.stderr

    return invoke


@pytest.mark.parametrize(
    "source",
    [
        "import absent",
        pytest.param("raise SystemExit(3)", marks=pytest.mark.slow),
        pytest.param("nothing = 0", marks=pytest.mark.slow),
    ],
)
def test_a_plugin_that_fails_is_named_and_harms_no_other(parrep, tmp_path, source):
    install(tmp_path / "one", "bad-apple", source)
    assert "of bad-apple failed to load" in parrep("run run.toml", status=2)
    install(tmp_path / "one", "good")
    listing = parrep("plugins")
    assert "of bad-apple failed to load" in listing
    assert "flip (good)" in listing
    parrep("run run.toml")


def test_a_clash_is_an_error_only_when_the_name_is_used(parrep, tmp_path):
    install(tmp_path / "one", "first")
    install(tmp_path / "one", "second")
    assert "both first and second" in parrep("run run.toml", status=2)
    parrep("run run.toml --set kernel.name=first:Flip")


@pytest.mark.slow
def test_the_same_distribution_found_twice_is_no_clash(parrep, tmp_path):
    install(tmp_path / "one", "first")
    install(tmp_path / "two", "first")
    assert parrep("plugins").count("flip (first)\n") == 1
    parrep("run run.toml")


def test_a_missing_extra_says_what_to_install(parrep, tmp_path):
    install(tmp_path / "one", "first")
    (tmp_path / "one/distributed.py").write_text("raise ModuleNotFoundError(name='distributed')")
    assert "pip install '.[dask]'" in parrep("run run.toml --set backend.name=dask", status=2)


def test_listing_imports_nothing_heavy():
    program = (
        "import sys; from parrep_framework._cli import main\n"
        "main(['plugins'], standalone_mode=False)\n"
        "heavy = {'numba', 'ase', 'dask', 'deeptime', 'matplotlib', 'scipy', 'sympy'}\n"
        "assert not heavy & set(sys.modules), heavy & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, stdout=subprocess.DEVNULL)
