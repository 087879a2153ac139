import numpy as np
import pytest
from ase import Atoms, units
from ase.build import add_adsorbate, fcc100
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms, FixBondLength
from ase.io import read, write
from scipy import stats

from laws.checks import FALSE_ALARM
from parrep_framework import InputError, ParRep
from parrep_framework.testing import check
from parrep_plugins.ase import Langevin, Quench, write_events
from parrep_plugins.backends import Loky, Serial


class EggBox(Calculator):
    """Independent atoms in wells 2 Å apart, at a fraction of the cost of EMT."""

    implemented_properties = ("energy", "forces")

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms, properties, system_changes)
        angles = np.pi * atoms.positions
        self.results = {
            "energy": -0.05 * np.cos(angles).sum(),
            "forces": -0.05 * np.pi * np.sin(angles),
        }


def surface():
    slab = fcc100("Cu", size=(2, 2, 1), a=3.59, vacuum=5.0)
    add_adsorbate(slab, "Cu", height=1.7, position="hollow")
    slab.set_constraint(FixAtoms(range(4)))
    return slab


def test_both_keep_their_contracts():
    kernel = Langevin(surface(), EMT(), temperature_K=500, timestep_fs=5, steps=2)
    check(kernel, start="initial")
    check(Quench(kernel), positions=[kernel.position("initial")])


def test_constraints_hold():
    atoms = Atoms("Cu3", [[0, 0, 0], [2.3, 0, 0], [1, 2.1, 0]])
    atoms.set_constraint([FixAtoms([0]), FixBondLength(1, 2)])
    kernel = Langevin(atoms, EMT, temperature_K=900, timestep_fs=2, steps=5)
    x, rng = kernel.position("initial"), np.random.default_rng(1)
    for _ in range(5):
        x = kernel.step(x, rng)
    assert not x[:, 0].any()
    assert abs(x[0, 1] - atoms.positions[1]).max() > 1e-3
    assert np.linalg.norm(x[0, 1] - x[0, 2]) == pytest.approx(atoms.get_distance(1, 2), abs=1e-9)


def test_momenta_relax_at_the_stated_rate_to_the_stated_temperature():
    """From rest and without forces, a momentum has the variance m k T (1 - exp(-2 γ t))."""

    class Free(Calculator):
        def get_forces(self, atoms):
            return np.zeros((len(atoms), 3))

    atoms = Atoms("Cu3000")
    kernel = Langevin(atoms, Free, temperature_K=300, timestep_fs=1, friction_per_fs=0.01, steps=40)
    momenta = kernel.step(kernel.position("initial"), np.random.default_rng(1))[1]
    thermal = atoms.get_masses()[0] * units.kB * 300

    def p_value(variance):
        law, found = stats.chi2(momenta.size), (momenta**2).sum() / variance
        return 2 * min(law.cdf(found), law.sf(found))

    assert p_value(thermal * -np.expm1(-0.8)) > FALSE_ALARM
    assert p_value(thermal) < FALSE_ALARM


def test_a_hop_changes_the_label_and_a_turn_round_the_cell_does_not():
    slab = surface()
    kernel = Langevin(slab, EMT, temperature_K=500, timestep_fs=5)
    partition, labels = Quench(kernel), []
    for share in (0.05, 0.5, 1.05):
        x = kernel.position("initial")
        x[0, 4] += share * slab.cell[0]
        labels.append(partition.state_of(x))
    assert labels == ["initial", "4:+5,0,0", "initial"]


@pytest.mark.slow
def test_events_are_the_same_on_loky_and_open_in_ase(tmp_path):
    kernel = Langevin(Atoms("Li"), EggBox, temperature_K=500, timestep_fs=10, steps=10)
    partition = Quench(kernel, resolution=2)
    serial, loky = (
        ParRep(kernel, partition, backend=backend, replicas=2, t_corr=1).run("initial", 60, seed=1)
        for backend in (Serial(), Loky(workers=2))
    )
    assert serial == loky
    write_events(path := tmp_path / "events.extxyz", loky, partition)
    frames = read(path, ":")
    assert len(frames) == len(loky.states) - 1 > 2
    assert [frame.info["entered"] for frame in frames] == list(loky.states[1:])
    assert [frame.info["time_ps"] for frame in frames] == pytest.approx(0.1 * loky.starts[1:])
    with pytest.raises(InputError, match="exists"):
        write_events(path, loky, partition)


def test_a_run_file_names_the_structure_and_the_calculator(cli, tmp_path):
    write(tmp_path / "slab.traj", surface())
    (file := tmp_path / "run.toml").write_text(
        'partition.name = "quench"\n'
        'run = { start = "initial", steps = 4, t_corr = 1, replicas = 2 }\n'
        '[kernel]\nname = "ase-langevin"\natoms = "slab.traj"\ntemperature_K = 100\n'
        'timestep_fs = 5\ncalculator = "ase.calculators.emt:EMT"\n'
    )
    cli("run", file, "--out", tmp_path / "out")
    assert (tmp_path / "out/trajectory.csv").read_text().splitlines()[1] == "initial,0,4"
    assert "cannot read" in cli("run", file, "--set", "kernel.atoms=run.toml", status=2)
    assert "start must be" in cli("run", file, "--set", "run.start=0", status=2)
