"""The code in the README, the manual and the docstrings."""

import doctest
import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_on_a_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    explains_its_warning = page.name == "ase.md"
    assert explains_its_warning or "ParRep warning" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        *(
            f"docs/{name}.md"
            for name in ("tutorial", "plugins", "langevin", "mcmc", "reactions", "sweeps")
        ),
    ],
)
def test_the_commands_on_a_page_run(name, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for text in blocks(ROOT / name, "toml") + blocks(ROOT / name, "python"):
        if named := re.match(r"# (\S+)\n", text):
            with open(named[1], "a", encoding="utf-8") as file:
                file.write(text)
    # What follows new-plugin needs an installation, which test_installed.py makes.
    lines = "".join(blocks(ROOT / name, "sh")).partition("parrep new-plugin")[0].splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("parrep ")]
    assert commands
    for command in commands:
        assert "Warning" not in cli(*command[1:])


def test_the_examples_in_docstrings():
    sources = [*ROOT.glob("parrep_framework/**/*.py"), *ROOT.glob("plugins/**/*.py")]
    names = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("plugins.")
        for path in sources
        if ">>> " in path.read_text("utf-8")
    ]
    outcomes = [
        doctest.testmod(importlib.import_module(name.removesuffix(".__init__"))) for name in names
    ]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert not any(outcome.failed for outcome in outcomes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "examples/tolerance.py --samples 50",
        "-m benchmarks --part speed cold profile python resources --scale 0.001 --repeats 1",
        "-m benchmarks --part reactions histograms --scale 0.001 --repeats 1",
    ],
)
def test_the_commands_behind_the_tables_run(command):
    done = subprocess.run(
        [sys.executable, *command.split()], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("\n|") > 8
