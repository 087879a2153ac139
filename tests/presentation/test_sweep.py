import csv
import json
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from laws.checks import FALSE_ALARM
from parrep_framework import (
    Direct,
    InputError,
    ParRep,
    Store,
    Sweep,
    load,
    plots,
    statistics,
    sweep,
)
from parrep_framework._sweep.points import points_of
from parrep_framework.exact import analyze
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.partitions import Conditions

SIDES = Conditions({"left": "x < 0", "right": "x >= 0"})
RUN_FILE = """
[parameters]
T = 0.5
[kernel]
name = "euler-maruyama"
potential = "(x^2 - 1)^2"
beta = "1/T"
dt = 0.01
[partition]
name = "conditions"
states = { left = "x < 0", right = "x >= 0" }
[observables]
square = "x^2"
[run]
start = 1.0
time = 2000
t_corr = 100
"""
VARY = "--vary", "parameters.T=[0.5, 0.4]"


def wells(beta):
    return ParRep(EulerMaruyama("(x^2 - 1)^2", beta=beta, dt=0.01), SIDES, t_corr=150)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wells.toml").write_text(RUN_FILE)
    return tmp_path / "wells.toml"


def rows_in(folder):
    with open(f"{folder}/sweep.csv", newline="") as table:
        return list(csv.DictReader(table))


def test_the_table_has_what_each_run_found(cli, file):
    assert "Arrhenius fit of the logarithm of the lifetime against beta" in cli(
        "sweep", file, *VARY
    )
    folder = file.parent / "results/wells-sweep"
    assert (folder / "arrhenius.png").read_bytes().startswith(b"\x89PNG")
    runs = {T: load(folder / f"parameters.T={T}") for T in ("0.5", "0.4")}
    assert runs["0.5"].info.seed != runs["0.4"].info.seed
    rows = rows_in(folder)
    assert len(rows) == 2 * 7
    for row in rows:
        run, value = runs[row["parameters.T"]], float(row["value"])
        if row["quantity"] == "lifetime":
            assert value == pytest.approx(statistics.lifetimes(run)[row["state"]].value)
            assert float(row["value_physical"]) == pytest.approx(0.01 * value)
        elif row["quantity"] == "rate":
            assert value == pytest.approx(statistics.rates(run)[row["state"], row["to"]].rate.value)
            assert float(row["value_physical"]) == pytest.approx(100 * value)
        elif row["quantity"] == "average":
            assert value == run.averages["square"].mean
        assert float(row["low"]) < value < float(row["high"])


@pytest.mark.slow
def test_a_stopped_sweep_resumes_to_the_same_table(cli, file):
    seeded = file, *VARY, "--set", "run.seed=3"
    cli("sweep", *seeded, "--out", "whole")
    cli("sweep", file, *VARY, "--out", "parts", "--set", "parameters.T=9", "--set", "run.seed=4")
    limited = "--out", "parts", "--set", "run.max_seconds=1e-4", "--overwrite"
    assert "The sweep in parts can be resumed" in cli("sweep", *seeded, *limited, status=75)
    cli("resume", "parts")
    assert rows_in("parts") == rows_in("whole")


@pytest.mark.slow
def test_more_values_leave_the_earlier_runs_as_they_were(cli, file):
    cli("sweep", file, "--vary", "parameters.T=[0.4]", "--out", "out")
    before = rows_in("out")
    cli("sweep", file, *VARY, "--out", "out")
    assert rows_in("out")[7:] == before
    plan = (file.parent / "out/sweep.json").read_text()
    changed = cli("sweep", file, *VARY, "--out", "out", "--set", "kernel.dt=0.005", status=2)
    assert "With parameters.T = 0.5: Cannot resume" in changed
    assert "not the same sweep" in cli("resume", "out", "--set", "run.seed=1", status=2)
    assert (file.parent / "out/sweep.json").read_text() == plan
    assert json.loads(plan)["vary"] == {"parameters.T": [0.5, 0.4]}


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("kernel.beta=[1, -1]", "With kernel.beta = -1: kernel.beta must be"),
        ("kernel.betta=[1, 2]", "Did you mean 'beta'"),
        ("parameters.t=[1, 2]", "has no t"),
        ("kernel.beta=[1, 1.0]", "twice"),
        ("kernel.beta=[]", "list of values"),
        ("kernel.beta=[.1]", "TOML list"),
        ("beta=[1]", "table.key"),
        ("observables.square=['x^']", "Cannot read"),
    ],
)
def test_a_mistake_is_found_before_anything_is_written(cli, file, vary, message):
    assert message in cli("sweep", file, "--vary", vary, status=2)
    assert not (file.parent / "results").exists()


def test_folders_stay_inside_the_sweep_and_apart():
    values = ["../up", "a/b", "a_b", "A", "a", "x" * 300, "x" * 301, [1, 2], {"a": 1}, "end."]
    folders = [point.folder for point in points_of({"kernel.k": values})]
    assert len({folder.lower() for folder in folders}) == len(values)
    assert all("/" not in name and len(name) < 100 and name[-1] != "." for name in folders)


@pytest.mark.slow
def test_in_python(tmp_path):
    def run(betas, store):
        return sweep(wells, {"beta": betas}, 1.0, time=3000, store=store)

    first, again = run(np.array([2.0, 3.0]), tmp_path), run([3, 2], tmp_path)
    assert first.runs == again.runs[::-1]
    frame = first.to_pandas()
    assert list(frame) == list(rows_in(tmp_path)[0])
    assert frame[frame.quantity == "share"].groupby("beta").value.sum().tolist() == [1, 1]
    assert "<table>" in first._repr_html_()
    ax = plots.arrhenius(first, ["left"], ax=Figure().add_subplot())
    assert ax.get_legend().get_texts()[0].get_text().startswith("left: barrier")
    with pytest.raises(InputError, match="already holds"):
        run([2], Store(tmp_path))
    with pytest.raises(InputError, match="argument"):
        sweep(wells, {"T": [1]}, 1.0, 9)


def invented(kernels, lifetimes, error=0.05):
    """A sweep whose runs found these lifetimes."""
    reach = math.exp(1.959964 * error)
    summaries = [
        {
            "settings": {"kernel": kernel},
            "states": [{"state": 0, "lifetime": {"mean": t, "low": t / reach, "high": t * reach}}],
        }
        for kernel, t in zip(kernels, lifetimes, strict=True)
    ]
    return Sweep(tuple({"key": str(kernel)} for kernel in kernels), 0, tuple(summaries))


@pytest.mark.parametrize(
    ("kernel", "beta"),
    [
        (lambda T: {"temperature_K": T}, lambda T: 11604.518 / T),
        (lambda T: {"beta": 1.0, "parameters": {"T": T}}, lambda T: 1 / T),
        (lambda T: {"kernel": {"beta": 1 / T}}, lambda T: 1 / T),
    ],
)
def test_the_temperature_is_read_from_the_kernel(kernel, beta):
    temperatures = 600, 750, 900
    made = invented(
        list(map(kernel, temperatures)), [3 * math.exp(beta(T) / 2) for T in temperatures]
    )
    fit = statistics.arrhenius(made)[0]
    assert (fit.barrier.value, fit.prefactor.value) == pytest.approx((0.5, 3), rel=1e-5)


def test_the_barriers_interval_covers_and_a_curve_is_noticed():
    beta, rng, trials = np.arange(1.0, 5.0), np.random.default_rng(1), 400
    kernels = [{"beta": b} for b in beta.tolist()]

    def fit(logarithms, error=0.05):
        return statistics.arrhenius(invented(kernels, np.exp(logarithms).tolist(), error))[0]

    def p_value(noise):
        covered = sum(2 in fit(2 * beta + rng.normal(0, noise, 4)).barrier for _ in range(trials))
        return stats.binom.cdf(covered, trials, 0.95)

    assert p_value(0.05) > FALSE_ALARM > p_value(0.5)
    assert fit(2 * beta).barrier.high - 2 == pytest.approx(1.96 * 0.05 / math.sqrt(5), rel=1e-4)
    assert fit(beta**2 / 2).p_value < FALSE_ALARM
    with pytest.raises(InputError, match="over temperatures"):
        statistics.arrhenius(invented([{"dt": 1}, {"dt": 2}], [1, 2]))


@pytest.mark.slow
def test_the_barrier_is_the_slope_of_the_exact_lifetimes():
    betas = [4.0, 5.0, 6.0]
    exact = [analyze(wells(beta).kernel, SIDES, 1.0).lifetime("left") for beta in betas]
    result = sweep(wells, {"beta": betas}, 1.0, 1e8, seed=1)
    fit = statistics.arrhenius(result, confidence=1 - FALSE_ALARM)["left"]
    weights = 1 / np.log(fit.lifetimes[:, 2] / fit.lifetimes[:, 1])
    slope = np.polyfit(betas, np.log(exact), 1, w=weights)[0]
    assert slope in fit.barrier
    assert 1.2 * slope not in fit.barrier


def test_each_run_has_its_own_value_of_a_shared_setting():
    class Cycle:
        period = 0

        def step(self, x, rng):
            return (x + 1) % (2 * self.period)

        def state_of(self, x):
            return x // self.period

    shared = Cycle()

    def model(period):
        shared.period = period
        return Direct(shared, shared)

    runs = sweep(model, {"period": [3, 5, 7]}, 0, 100, seed=1).runs
    assert [run.durations[0] for run in runs] == [3, 5, 7]
