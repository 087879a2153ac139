import io
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from presentation.chains import WELLS, with_visits

from parrep_framework import InputError, plots, statistics
from parrep_framework.exact import analyze
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.finite import Labels
from parrep_plugins.lattice import MetropolisLattice
from parrep_plugins.partitions import Grid, NearestCentre


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_a_short_trajectory_is_a_line(long_run, ax):
    run = with_visits(long_run, [10, None, 9, 10], [5, 1, 3, 4])
    assert plots.trajectory(run, start=2, stop=11, ax=ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[2, 1], [5, 2], [6, 0], [9, 1], [11, 1]]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["9", "10", "(no state)"]


def test_a_long_trajectory_shades_each_states_share(long_run, ax):
    shares = plots.trajectory(long_run, ax=ax).images[0].get_array()
    path = np.repeat(long_run.states, long_run.durations).reshape(shares.shape[1], -1)
    expected = [(path == label).mean(axis=1) for label in (0, 1, None)]
    assert np.asarray(shares) == pytest.approx(np.array(expected))


def test_thousands_of_states(long_run, ax):
    run = with_visits(long_run, range(5000), [2**49] * 5000)
    shares = plots.trajectory(run, ax=ax).images[0].get_array()
    assert np.asarray(shares.sum(axis=0)) == pytest.approx(1)
    assert len(ax.get_yticks()) <= 16
    assert (
        plots.transitions(run, ax=Figure().add_subplot()).get_xlabel() == "to state (16 of 5,000)"
    )


@pytest.mark.parametrize("plot", [plots.trajectory, plots.transitions])
def test_labels_are_not_mathematics(long_run, ax, plot):
    import matplotlib

    plot(with_visits(long_run, [r"$\frac{$", r"\$a$$", "\0"], [1, 1, 1]), ax=ax)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    for text in (r">$\frac{$<", r">\$a$$<", r">'\x00'<"):
        assert text in svg.getvalue()


def test_exit_times_in_physical_time(parrep_exits, ax):
    law = partial(analyze(*WELLS).state(0).survival, start=0)
    found, exact = plots.exit_times(parrep_exits, exact=law, dt=0.5, ax=ax).lines
    curve = statistics.survival(parrep_exits)
    assert np.array_equal(found.get_xydata().T, [curve.times / 2, curve.probability])
    assert exact.get_ydata() == pytest.approx(law((2 * exact.get_xdata()).astype(int)))


def test_transitions(long_run, parrep_exits, ax):
    plots.transitions(with_visits(long_run, "babca", [1] * 5), ax=ax)
    cells = {text.get_position(): text.get_text() for text in ax.texts}
    assert cells == {(0, 1): "1", (1, 0): "1", (2, 1): "1", (0, 2): "1"}
    bars = plots.transitions(parrep_exits, ax=Figure().add_subplot()).patches
    assert [bar.get_width() for bar in bars] == [
        np.count_nonzero(parrep_exits.next_states == label) for label in (1, None)
    ]


def test_the_qsd_of_a_diffusion_is_a_density(ax):
    # Far from the edges of a harmonic well, it is the normal law of an autoregression.
    state = analyze(EulerMaruyama("x**2/2", dt=0.1), Grid(-8, 16), 0.0).state(0)
    values, edges, _ = plots.qsd(state, ax=ax).patches[0].get_data()
    variance = 0.2 / (1 - 0.9**2)
    normal = np.exp(-(state.positions**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    assert values @ np.diff(edges) == pytest.approx(1)
    assert values == pytest.approx(normal, abs=0.02 * normal.max())


def test_the_qsd_in_the_plane_leaves_walls_blank(ax):
    energy = np.array([[0, np.inf], [0, 1], [0, 0.0]])
    state = analyze(MetropolisLattice(energy), Labels([[0, -1], [0, 0], [1, 1]])).state(0)
    table = plots.qsd(state, ax=ax).collections[0].get_array().T
    assert table.mask.tolist() == [[False, True], [False, False]]
    assert table.compressed() == pytest.approx(state.qsd)
    cube = analyze(MetropolisLattice(np.zeros((2, 2, 2))), Grid(0, 1)).state((0, 0, 0))
    with pytest.raises(InputError, match="one or two dimensions"):
        plots.qsd(cube, ax=ax)


def test_the_qsd_of_a_disc_has_no_holes(ax):
    state = analyze(EulerMaruyama("x**2 + y**2", dt=0.05), NearestCentre([[0, 0]], 1), [0, 0])
    table = plots.qsd(state.state(0), ax=ax).collections[0].get_array()
    assert table.mask[0, 0]
    assert not table.mask[3:-3, 3:-3].any()


def test_speed_up(parrep_run, ax):
    curve, points, _ = plots.speed_up(parrep_run, ax=ax).lines
    assert points.get_xydata().tolist() == [[16, statistics.speed_up(parrep_run)]]
    assert points.get_xydata()[0].tolist() in curve.get_xydata().tolist()


def test_a_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(InputError, match=r"\[plot\]"):
        plots.exit_times([1, 2])


@pytest.mark.slow
def test_only_new_axes_need_pyplot():
    script = """if True:
        import sys
        from parrep_framework import plots
        assert "matplotlib" not in sys.modules
        import matplotlib.figure
        plots.exit_times([1, 2], ax=matplotlib.figure.Figure().add_subplot())
        assert "matplotlib.pyplot" not in sys.modules
        matplotlib.use("agg")
        assert plots.exit_times([1, 2]).lines
    """
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
