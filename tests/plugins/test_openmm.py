"""It needs the extra `openmm`."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ase.io import read
from scipy import integrate, stats

from laws.checks import FALSE_ALARM
from parrep_framework import Direct, InputError, ParRep, SimulationError, load
from parrep_framework.formulas import Formula
from parrep_framework.testing import check
from parrep_plugins.ase import Quench
from parrep_plugins.backends import Loky, Serial, Threads
from parrep_plugins.openmm import OpenMM, _simulator
from parrep_plugins.partitions import Conditions

openmm = pytest.importorskip("openmm", reason="needs the extra openmm")
app = pytest.importorskip("openmm.app")
pytestmark = pytest.mark.slow

GAS_CONSTANT = 0.008314462618
TRANS = np.array([[0, 0.14, 0], [0.05, 0, 0], [0.2, 0, 0], [0.25, -0.14, 0]])
TORSION = "4*(1+cos(3*theta))+1.5*cos(theta)"
STATES = Conditions(
    {"trans": "abs(dihedral(0, 1, 2, 3)) > 120", "gauche": "abs(dihedral(0, 1, 2, 3)) <= 120"}
)


def butane():
    """Four beads. Their dihedral has the law exp(-TORSION / kT), whatever the bonds do."""
    system = openmm.System()
    bonds, angles = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    torsion = openmm.CustomTorsionForce(f"scale*({TORSION})")
    torsion.addGlobalParameter("scale", 1)
    torsion.addTorsion(0, 1, 2, 3)
    for _ in range(4):
        system.addParticle(12.011)
    for bead in range(3):
        bonds.addBond(bead, bead + 1, 0.15, 5e4)
    for bead in range(2):
        angles.addAngle(bead, bead + 1, bead + 2, 1.91, 500)
    for force in bonds, angles, torsion:
        system.addForce(force)
    return system


def kernel_of(system=butane, **options):
    usual = {"temperature_K": 400, "timestep_fs": 4, "friction_per_fs": 0.01, "steps": 100}
    return OpenMM(system=system, **{"state": TRANS, "platform": "Reference", **usual, **options})


def walk(kernel, steps, x="initial"):
    x, rng = kernel.position(x), np.random.default_rng(1)
    for _ in range(steps):
        x = kernel.step(x, rng)
    return x


@pytest.fixture(scope="module")
def water(tmp_path_factory):
    """A periodic box of rigid water, with a virtual site on each molecule."""
    modeller = app.Modeller(app.Topology(), [])
    modeller.addSolvent(
        app.ForceField("tip4pew.xml"), "tip4pew", boxSize=openmm.Vec3(1.3, 1.3, 1.3)
    )
    with (file := tmp_path_factory.mktemp("water") / "water.pdb").open("w") as text:
        app.PDBFile.writeFile(modeller.topology, modeller.positions, text)
    return file


def test_it_keeps_its_contract():
    check(kernel_of(steps=5), start="initial")


def test_a_step_is_that_of_plain_openmm_with_a_seed_from_the_stream():
    kernel = kernel_of()
    x = walk(kernel, 3)
    integrator = openmm.LangevinMiddleIntegrator(400, 10, 0.004)
    integrator.setRandomNumberSeed(int(np.random.default_rng(1).integers(1, 2**31)))
    context = openmm.Context(butane(), integrator, openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(x[0])
    context.setVelocities(x[1])
    integrator.step(100)
    state = context.getState(getPositions=True, getVelocities=True, getEnergy=True)
    assert np.array_equal(walk(kernel, 1, x), kernel.position(state))
    energy = Formula("potential_energy", vocabulary=kernel.vocabulary)(kernel.position(state))
    assert energy == state.getPotentialEnergy().value_in_unit(openmm.unit.kilojoule_per_mole)


def count_set_ups(monkeypatch):
    contexts, original = [], openmm.Context.reinitialize
    monkeypatch.setattr(
        openmm.Context,
        "reinitialize",
        lambda context: contexts.append(context) or original(context),
    )
    return contexts


@pytest.mark.skipif(sys.platform == "win32", reason="the function has another name there")
def test_a_step_on_reference_keeps_its_context_and_forgets_the_steps_before(monkeypatch):
    kernel = kernel_of(lambda: with_force(openmm.CMMotionRemover(7)), steps=10)
    x, set_ups = walk(kernel, 2), count_set_ups(monkeypatch)
    assert np.array_equal(walk(kernel, 2), x)
    assert not set_ups


@pytest.mark.parametrize(
    "function", ["missing", _simulator._SET_SEED.replace("19set", "19get")[:-1] + "v"]
)
def test_a_shortcut_that_is_missing_or_does_not_seed_is_not_taken(function, monkeypatch):
    expected = walk(kernel_of(steps=10), 2)
    monkeypatch.setattr(_simulator, "_SET_SEED", function)
    kernel = kernel_of(steps=10)
    walk(kernel, 1)
    set_ups = count_set_ups(monkeypatch)
    assert np.array_equal(walk(kernel, 2), expected)
    assert len(set_ups) == 2


def test_parrep_gives_the_exact_mean_of_the_dihedral():
    def exact(kelvin):
        def weight(angle):
            return np.exp(
                -(4 * (1 + np.cos(3 * angle)) + 1.5 * np.cos(angle)) / (GAS_CONSTANT * kelvin)
            )

        total = integrate.quad(weight, 0, np.pi)[0]
        return integrate.quad(lambda angle: np.cos(angle) * weight(angle), 0, np.pi)[0] / total

    sim = ParRep(kernel_of(), STATES, backend=Serial(), replicas=4, t_corr=2, recycle="always")
    cosine = {"cosine": "cos(dihedral(0, 1, 2, 3) * pi / 180)"}
    found = sim.run("initial", 5000, seed=1, observables=cosine).averages["cosine"]
    bound = stats.norm.isf(FALSE_ALARM / 2) * found.stderr
    assert abs(found.mean - exact(400)) < bound
    assert abs(found.mean - exact(100)) > bound


def test_every_backend_gives_the_same_result_and_a_process_builds_one_context(monkeypatch):
    built, original = [], openmm.Context
    with monkeypatch.context() as patch:
        patch.setattr(
            openmm,
            "Context",
            lambda *given: built.append(given[0].getNumParticles()) or original(*given),
        )
        kernel = kernel_of()

        def run(backend):
            return ParRep(
                kernel, STATES, backend=backend, replicas=4, t_corr=2, recycle="always"
            ).run("initial", 300, seed=1)

        serial, threads = run(Serial()), run(Threads(workers=2))
    assert built == [4]
    assert len(serial.states) > 5
    for other in threads, run(Loky(workers=2)):
        assert np.array_equal([*serial.exit_positions], [*other.exit_positions])


@pytest.mark.parametrize("platform", ["Reference", "CPU"])
def test_periodic_water_stays_rigid_and_repeats_to_the_bit(water, platform, tmp_path):
    options = {"temperature_K": 300, "timestep_fs": 1, "steps": 5, "platform": platform}
    kernel = OpenMM(water, ["tip4pew.xml"], cutoff_nm=0.6, **options)
    x = walk(kernel, 3)
    assert np.linalg.norm(x[0, 0::4] - x[0, 1::4], axis=1) == pytest.approx(0.09572, rel=1e-4)
    fresh = pickle.loads(pickle.dumps(kernel))
    assert kernel.potential_energy(x) == fresh.potential_energy(x)
    assert np.array_equal(walk(kernel, 1, x), walk(fresh, 1, x))
    assert not kernel.notes

    distance = Formula("distance(0, 4)", vocabulary=kernel.vocabulary)
    far = x.copy()
    far[0, 4:8] += 1.3 * np.array([3, 0, -2])
    assert distance(far) == pytest.approx(distance(x))
    exits = Direct(kernel, lambda x: float(x[0, 0, 0]), backend=Serial()).exits(far, 2, seed=1)
    written = app.PDBFile(str(kernel.write_transitions(tmp_path / "exits", exits)))
    assert written.getNumFrames() == 2
    assert written.topology.getUnitCellDimensions()[0]._value == pytest.approx(1.3)
    assert written.topology.getNumAtoms() == x.shape[1]
    assert abs(written.getPositions(True, 1)._value - 0.65).max() < 0.8


def test_several_threads_get_a_note():
    assert "may not repeat" in kernel_of(platform="CPU", properties={"Threads": 2}).notes[0]


def test_a_run_file_names_xml_and_the_state_sets_the_parameters(cli, tmp_path):
    context = openmm.Context(butane(), openmm.VerletIntegrator(0.001))
    context.setPositions(TRANS)
    context.setParameter("scale", 0)
    state = context.getState(getPositions=True, getParameters=True)
    for name, content in ("system", butane()), ("state", state):
        (tmp_path / f"{name}.xml").write_text(openmm.XmlSerializer.serialize(content))
    (file := tmp_path / "run.toml").write_text(
        'partition = { name = "conditions", states = { up = "dihedral(0, 1, 2, 3) > 0" } }\n'
        'run = { start = "initial", steps = 40, t_corr = 1, replicas = 2, seed = 1 }\n'
        '[kernel]\nname = "openmm"\nsystem = "system.xml"\nstate = "state.xml"\n'
        'temperature_K = 400\ntimestep_fs = 4\nsteps = 50\nplatform = "Reference"\n'
    )
    cli("run", file, "--out", tmp_path / "out")
    frames, run = read(tmp_path / "out/transitions.xyz", ":"), load(tmp_path / "out")
    assert frames[-1].get_chemical_formula() == "C4"
    assert frames[-1].positions == pytest.approx(10 * run.exit_positions[-1][0], abs=1e-5)
    flat, usual = kernel_of(state=tmp_path / "state.xml"), kernel_of()
    x = walk(flat, 1)
    angle = np.radians(Formula("dihedral(0, 1, 2, 3)", vocabulary=flat.vocabulary)(x))
    torsion = 4 * (1 + np.cos(3 * angle)) + 1.5 * np.cos(angle)
    assert usual.potential_energy(x) - flat.potential_energy(x) == pytest.approx(torsion)


def test_a_force_field_of_ones_own_is_found_beside_the_run_file(cli, water, tmp_path):
    shipped = Path(app.__file__).parent / "data/tip4pew.xml"
    (tmp_path / "mine.xml").write_bytes(shipped.read_bytes())
    (file := tmp_path / "run.toml").write_text(
        'partition = { name = "conditions", states = { all = "distance(0, 1) < 1" } }\n'
        'run = { start = "initial", steps = 2, method = "direct" }\n'
        f'[kernel]\nname = "openmm"\npdb = "{water.as_posix()}"\ncutoff_nm = 0.6\n'
        "temperature_K = 300\ntimestep_fs = 1\n"
    )
    for given in '["mine.xml"]', "mine.xml", "amber14/tip4pew.xml":
        cli(
            "run",
            file,
            "--out",
            tmp_path / "out",
            "--overwrite",
            f"--set=kernel.forcefield={given}",
        )


def with_force(force):
    system = butane()
    system.addForce(force)
    return system


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"system": lambda: with_force(openmm.MonteCarloBarostat(1, 300))}, "changes the box"),
        ({"system": lambda: with_force(openmm.AndersenThermostat(300, 1))}, "second thermostat"),
        ({"system": "absent.xml"}, "system: .*absent.xml"),
        ({"system": __file__}, "system: OpenMM cannot use it"),
        ({"system": None}, "either forcefield"),
        ({"state": None}, "needs pdb or state"),
        ({"state": TRANS[:3]}, "4 particles"),
        ({"state": [1, 2]}, "state: .*shape"),
        ({"constraints": "HBonds"}, "is for forcefield"),
        ({"platform": "Referense"}, "Did you mean 'Reference'"),
        ({"properties": {"Colour": "red"}}, "OpenMM says"),
    ],
)
def test_a_system_that_does_not_fit_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        kernel_of(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forcefield": ["tip3p.xml"]}, "forcefield: .*No template"),
        ({"forcefield": ["absent.xml"]}, "forcefield: .*absent.xml"),
        ({"constraints": "hbonds"}, "Did you mean 'HBonds'"),
        ({"cutoff_nm": 1.0}, "half the periodic box"),
        ({"pdb": __file__}, "pdb: OpenMM cannot use it"),
    ],
)
def test_a_structure_that_does_not_fit_is_refused(water, options, message):
    usual = {"pdb": water, "forcefield": "tip4pew.xml", "cutoff_nm": 0.6}
    with pytest.raises(InputError, match=message):
        OpenMM(**usual | options, temperature_K=300, timestep_fs=1)


def test_there_is_no_quench():
    with pytest.raises(InputError, match="ase-langevin or a lammps kernel"):
        Quench(kernel_of())


@pytest.mark.parametrize("platform", ["Reference", "CPU"])
@pytest.mark.parametrize("steps", [10, 1000])
def test_an_unstable_time_step_is_an_error_and_not_a_transition(platform, steps):
    kernel = kernel_of(timestep_fs=40, steps=steps, platform=platform)
    with pytest.raises(SimulationError, match="shorten timestep_fs"):
        walk(kernel, 5)


def test_alanine_has_the_same_bytes_on_loky(cli, shared, tmp_path):
    settings = (
        "run.steps=150",
        "kernel.steps=100",
        "kernel.temperature_K=2500",
        "kernel.timestep_fs=1",
    )
    for backend in "serial", "loky":
        words = (f"--set={one}" for one in (*settings, f"backend.name={backend}"))
        cli("run", shared / "models/alanine.toml", "--out", tmp_path / backend, *words)
    for name in "trajectory.csv", "summary.json", "transitions.pdb":
        assert (tmp_path / "serial" / name).read_bytes() == (tmp_path / "loky" / name).read_bytes()
    run, frames = load(tmp_path / "loky"), read(tmp_path / "loky/transitions.pdb", ":")
    axial = [0 < frame.get_dihedral(4, 6, 8, 14) < 120 for frame in frames]
    assert axial == [state == "axial" for state in run.states[1:]] != []


@pytest.mark.parametrize(
    ("part", "words"),
    [("lifetimes", "| ParRep | 24 | 0 |"), ("speed", "The ratio is"), ("figure", "Wrote")],
)
def test_the_benchmark_runs(part, words, shared, tmp_path):
    options = f"--transitions 0 --set run.steps=24 --keep {tmp_path}".split()
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "benchmarks.alanine",
            part,
            shared / "models/alanine.toml",
            *options,
        ],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert words in done.stdout, done.stderr
