"""The models of the applications, and their commands at a small size."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from laws.checks import FALSE_ALARM, outcomes_p_value
from parrep_framework.testing import check

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _examples_on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.syspath_prepend(ROOT / "examples/parrep-ising/src")


def test_a_small_ising_lattice_reaches_the_boltzmann_law():
    from parrep_ising import Ising

    lattices = 2 * (np.arange(2**16)[:, None] >> np.arange(16) & 1).reshape(-1, 4, 4) - 1
    bonds = (lattices * (np.roll(lattices, 1, 1) + np.roll(lattices, 1, 2))).sum(axis=(1, 2))
    totals = lattices.sum(axis=(1, 2))

    def law(temperature):
        weights = np.exp((bonds + 0.2 * totals) / temperature)
        return {m: weights[totals == m].sum() / weights.sum() for m in range(-16, 17, 2)}

    kernel, rng, found = Ising(4.0, field=0.2, size=4), np.random.default_rng(1), []
    x = kernel.position("down")
    for _ in range(3000):
        for _ in range(50):
            assert kernel.step(x, rng) is x
        found.append(x.sum())
    assert outcomes_p_value(found, law(4.0)) > FALSE_ALARM
    assert outcomes_p_value(found, law(3.5)) < FALSE_ALARM


def test_quenches_find_the_four_published_minima_in_any_pose():
    from examples.applications.lj7_model import Minima

    # The sites that the atoms take on a triangular lattice, by row and place.
    minima = {
        -12.535: "01 02 10 11 12 20 21",
        -11.501: "00 01 02 10 11 12 20",
        -11.477: "00 01 02 10 11 12 21",
        -11.403: "00 01 02 03 10 11 12",
    }
    rng, found = np.random.default_rng(1), set()
    for sites in minima.values():
        places = np.array([list(map(int, site)) for site in sites.split()])
        atoms = 1.12 * places @ [[0.5, 0.75**0.5], [1, 0]] + rng.normal(scale=0.03, size=(7, 2))
        moved = rng.permutation(atoms) @ [[0.6, 0.8], [0.8, -0.6]] + 5
        found |= {Minima().state_of(atoms.ravel()), Minima().state_of(moved.ravel())}
    assert found == set(minima)


@pytest.mark.slow
def test_the_cluster_keeps_its_contracts():
    from examples.applications.lj7_model import Brownian, hexagon

    check(Brownian(7.0, 5e-4), start=hexagon())


@pytest.mark.slow
@pytest.mark.parametrize(("name", "scale"), [("lj7", 0.05), ("adatom", 0.1)])
def test_an_application_runs(name, scale, tmp_path):
    command = "-m", "examples.applications", name, f"--scale={scale}", "--out", tmp_path
    subprocess.run([sys.executable, *command], cwd=ROOT, check=True)
    assert (tmp_path / f"{name}.png").exists()
