import base64
import json
import shlex
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner
from presentation.chains import MATRIX, WELLS

from parrep_framework import Direct
from parrep_framework._cli import main
from parrep_framework._report import theory
from parrep_framework.exact import analyze
from parrep_plugins.finite import FiniteChain
from parrep_plugins.partitions import Function

DEEP = np.array([[0.997, 0.003, 0, 0, 0], *MATRIX[1:-1], [0, 0, 0, 0.005, 0.995]])
"""The wells of MATRIX are so shallow that their lifetimes are rightly doubted."""
RUN_FILE = """
[kernel]
name = "finite"
matrix = "matrix.npy"
[partition]
name = "labels"
labels = [0, 0, -1, 1, 1]
[run]
start = 0
replicas = 16
t_corr = 10
steps = 100_000
samples = 500
seed = 1
"""


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.by_id, self.text, self.links = set(), {}, "", []
        self._id = None
        parrep("report", folder)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self._id = dict(attributes).get("id")
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "|"
        self.by_id.setdefault(self._id, data)


def parrep(*arguments):
    outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output


@pytest.fixture
def simulate(tmp_path):
    def call(*overrides, kind="run", text=RUN_FILE, matrix=MATRIX):
        np.save(tmp_path / "matrix.npy", matrix)
        (tmp_path / "run.toml").write_text(text, encoding="utf-8")
        sets = (f"--set={override}" for override in overrides)
        parrep(kind, tmp_path / "run.toml", "--out", tmp_path / "out", *sets)
        return tmp_path / "out"

    return call


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def test_a_trajectory_has_every_part(simulate):
    page = Page(simulate("observables.x=x", "run.steps=1e6", matrix=DEEP))
    chain = analyze(FiniteChain(DEEP), WELLS[1])
    parts = ["No warnings.", "Lifetimes and rate constants", "Trajectory", "Time per state"]
    parts += ["Exit times", "Changes of state, recrossings included", "Passage times"]
    parts += ["Averages", "Computing and speed-up", "Repeating the run"]
    places = [page.text.index(f"|{part}|") for part in parts]
    assert places == sorted(places)
    for exact in (
        f"{chain.state(0).mean_exit_time():.4g}",
        f"{chain.stationary_weights()[None]:.2%}",
        f"exact {chain.mean_passage_time(1, 0):.4g}",
        f"{chain.average(float):.6g}",
    ):
        assert f"|{exact}|" in page.text
    assert "agree with the exact distribution in 2 states" in page.text
    assert len(page.links) == 6
    assert all(link.startswith("data:image/svg+xml;base64,") for link in page.links)


def test_exits_are_held_against_the_law_from_the_start(simulate):
    page = Page(folder := simulate("run.max_steps=100", kind="exits"))
    assert f"|{analyze(*WELLS).state(0).mean_exit_time(0):.4g}|" in page.text
    for advice in json.loads((folder / "summary.json").read_text())["warnings"]:
        assert page.text.index(advice["remedy"]) < page.text.index("|Exit times|")
    assert "had not left the state after max_steps" in page.text


def test_names_stay_text(simulate):
    names = ['<script>"&amp;', r"$\frac{$", "山\x01"]
    boxes = ", ".join(f"{json.dumps(n)} = [{2 * k}, {2 * k + 2}]" for k, n in enumerate(names))
    overrides = "partition.name=boxes", f"partition.boxes={{{boxes}}}", "observables.<i>=x"
    page = Page(simulate(*overrides, "run.steps=1000", "run.way=step", "backend.name=serial"))
    assert not page.tags & {"script", "i"}
    assert all(f"|{name}|" in page.text for name in (*names[:2], "<i>", repr(names[2])))
    drawn = "".join(
        text
        for link in page.links
        for text in ElementTree.fromstring(base64.b64decode(link.partition(",")[2])).itertext()
    )
    assert all(name in drawn for name in names[:2])


@pytest.mark.usefixtures("no_figures")
class TestWithoutMatplotlib:
    def test_the_tables_remain(self, simulate):
        page = Page(simulate())
        assert not page.links
        assert "pip install '.[plot]'" in page.text
        assert "|Time per state|" in page.text

    def test_the_page_repeats_the_run(self, simulate, tmp_path):
        boxes = 'partition.boxes={"a \\"b\\"" = [-inf, 2], c = [3, inf]}'
        first = simulate("partition.name=boxes", boxes, text=RUN_FILE.replace("seed = 1", ""))
        page, again = Page(first), tmp_path / "again.toml"
        again.write_text(page.by_id["run-file"])
        _, kind, _, *options = shlex.split(page.by_id["command"])
        parrep(kind, again, *options, "--out", tmp_path / "again")
        assert (tmp_path / "again/trajectory.csv").read_text() == (
            first / "trajectory.csv"
        ).read_text()

    def test_a_short_t_corr_is_found_out(self, simulate):
        text = Page(simulate("run.t_corr=1", "run.steps=400_000")).text
        assert "from its relaxed distribution, in total variation" in text
        assert "differ from the exact distribution" in text

    @pytest.mark.parametrize(
        ("overrides", "has_law"),
        [
            (["kernel.name=model.py:Chain"], False),
            (["partition.name=function", "partition.function=model.py:half"], False),
            (["observables.half=model.py:half"], True),
            (["sampler.name=model.py:Rejection"], True),
        ],
    )
    def test_no_code_of_the_user_runs(self, simulate, tmp_path, overrides, has_law):
        trace = tmp_path / "trace"
        (tmp_path / "model.py").write_text(
            f"open({str(trace)!r}, 'w').close()\n"
            "from parrep_plugins.finite import FiniteChain as Chain\n"
            "from parrep_plugins.dephasing import Rejection\n"
            "def half(x): return x // 3\n"
        )
        folder = simulate(*overrides, "run.steps=500", "run.way=step", "backend.name=serial")
        trace.unlink()
        assert ("a report never runs" in Page(folder).text) != has_law
        assert not trace.exists()

    def test_a_changed_or_missing_input_gives_no_exact_law(self, simulate, tmp_path):
        folder = simulate()
        np.save(tmp_path / "matrix.npy", MATRIX[::-1, ::-1])
        assert "kernel.matrix has changed" in Page(folder).text
        (tmp_path / "matrix.npy").unlink()
        assert "There are no exact values" in Page(folder).text

    def test_the_analysis_is_bounded(self, simulate, monkeypatch):
        folder = simulate()
        monkeypatch.setattr(theory, "_LARGEST_STATE", 1)
        assert "It has 2 positions" in Page(folder).text
        monkeypatch.setattr(theory, "_SECONDS", -1)
        assert "The analysis took over" in Page(folder).text

    def test_direct_simulation(self, simulate):
        text = Page(simulate("run.method=direct", matrix=DEEP)).text
        assert "agree with the exact distribution in 2 states" in text
        assert "speed-up" not in text

    def test_a_folder_from_python_with_thousands_of_states(self, tmp_path):
        Direct(Counter(), Function(np.int64), way="step").run(0, 3000, seed=1, store=tmp_path)
        text = Page(tmp_path).text
        assert "started from Python" in text
        assert "first 20 of 3,000 states" in text


class Counter:
    def step(self, x, rng):
        return x + 1


@pytest.mark.parametrize(
    ("kind", "overrides"),
    [("run", ["run.steps=1", "run.start=2"]), ("exits", ["run.max_steps=1"])],
)
def test_a_run_in_which_nothing_happens(simulate, kind, overrides):
    assert "There were none" in Page(simulate(*overrides, kind=kind)).text
