"""What a caller can rely on, whatever the chain."""

import itertools
import math
import sys
import threading
import traceback

import attrs
import cloudpickle
import numpy as np
import pytest

from laws.checks import FALSE_ALARM, times_p_value
from laws.models import CASES, FINITE
from parrep_framework import Direct, InputError, ParRep, SimulationError
from parrep_framework._driver import supplies
from parrep_framework._schedule import outlook
from parrep_framework._session.request import Request
from parrep_framework._session.session import Session
from parrep_framework.lanes import LaneStep
from parrep_plugins.backends import Loky, Serial, Threads
from parrep_plugins.dephasing import FlemingViot, GelmanRubin
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.partitions import Boxes, Function, Grid, NearestCentre
from parrep_plugins.walk import RandomWalk


class ListWalk:
    """Changes its argument in place, and leaves with probability 0.1 whatever it holds."""

    def step(self, x, rng):
        x[0] += int(rng.random() < 0.1)
        return x


FIRST_ENTRY = Function(lambda x: f"n={x[0]}")


def test_a_kernel_that_changes_its_argument_harms_no_other_replica():
    start = [0]
    exits = ParRep(ListWalk(), FIRST_ENTRY, replicas=5, t_corr=2).exits(start, 1500, seed=1)
    assert start == [0]
    assert exits.positions.tolist() == [[1]] * 1500
    assert times_p_value(exits.times, lambda n: 0.9**n, 10) > FALSE_ALARM


def test_a_run_without_a_seed_records_the_one_it_drew():
    method = FINITE.parrep(t_corr=10)
    first, second = method.run(0, 5000), method.run(0, 5000)
    assert first.details != second.details
    assert method.run(0, 5000, seed=first.info.seed) == first


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"recycle": False},
        {"sampler": FlemingViot()},
        {"t_corr": "auto"},
        pytest.param({"way": "batch"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_no_result_depends_on_the_backend_or_on_timing(settings, monkeypatch):
    case = Direct(EulerMaruyama("-2*cos(pi*x)", dt=0.01), Grid(-1, 2))

    def results(backend):
        chosen = {"replicas": 13, "t_poll": 3, "t_corr": 40, "backend": backend, **settings}
        method = ParRep(case.kernel, case.partition, **chosen)
        run = method.run(0.0, 40_000, seed=1, observables={"x": "x"})
        return run, run.summary, method.exits(0.0, 60, seed=1)

    expected = results(Serial())
    assert expected[0].steps.parallel > 10_000
    monkeypatch.setattr(
        "parrep_framework._schedule.pace.Pace.is_worth_sending", lambda *_, **__: True
    )
    assert results(Threads(3)) == expected
    monkeypatch.setattr("parrep_framework._schedule.pace.Pace.steps_in", lambda *_: 100)
    assert results(Threads(2)) == expected


def test_visits_stream_as_they_happen():
    method = FINITE.parrep(t_corr=10)
    run, visits = method.run(0, 5000, seed=1), list(method.visits(0, 5000, seed=1))
    assert [(v.state, v.start, v.duration, v.finished) for v in visits] == list(
        zip(run.states, run.starts, run.durations, run.finished, strict=True)
    )
    assert [v.exit_position for v in visits[:-1]] == run.exit_positions.tolist()
    assert list(itertools.islice(method.visits(0, 2**62, seed=1), 50)) == visits[:50]


@pytest.mark.parametrize("until", [[2], lambda state: state == 2])
def test_a_run_stops_on_first_arrival(until):
    method = FINITE.parrep(t_corr=3)
    stopped, full = method.run(3, 1e6, seed=2, until=until), method.run(3, 1000, seed=2)
    arrival = full.states.tolist().index(2)
    assert stopped.durations.tolist() == [*full.durations[:arrival], 1]
    assert stopped.states[-1] == 2


def test_kept_replicas_are_bounded_when_states_are_countless(monkeypatch):
    monkeypatch.setattr(supplies, "MOST_KEPT", 40)
    method = ParRep(ListWalk(), FIRST_ENTRY, replicas=4, t_corr=1)
    session = Session(method, Request.of("run", [0], 2000, 1))
    assert len(session.result().labels) > 100
    assert len(session._driver.progress.supplies.kept) <= 10


@pytest.mark.slow
def test_a_state_that_is_seldom_seen_holds_few_exits_found_ahead():
    method = ParRep(RandomWalk(0.5), Grid(0, 10), replicas=16, t_corr=50)
    session = Session(method, Request.of("run", 0, 10**6, 1))
    used = np.count_nonzero(session.result().details.winner)
    kept = session._driver.progress.supplies.kept.values()
    waiting = sum(outlook.exits_ahead(supply) for supply in kept)
    assert len(kept) > 30
    # A first round finds about 16 · 16 / 25 exits, and a later one four times those used.
    assert waiting < 4 * used + 20 * len(kept)


def test_the_result_says_which_way_ran_and_why():
    def uncompilable(x):
        return np.polynomial.Polynomial([0, 1])(x)

    def run(gradient, **settings):
        kernel = EulerMaruyama(gradient=gradient, dt=0.1)
        return ParRep(kernel, Grid(-2, 4), t_corr=5, **settings).run(0.0, 100, seed=1).info

    assert (run(lambda x: x).way, run(lambda x: x).notes) == ("lanes", ())
    assert run(uncompilable).way == "batch"
    assert "numba cannot compile" in run(uncompilable).notes[0]
    plain = run(lambda x: math.fsum([x]))
    assert plain.way == "step"
    assert "test_interface.py calls math.fsum" in plain.notes[0]
    with pytest.raises(InputError, match='way = "lanes" is not possible'):
        run(uncompilable, way="lanes")


def test_a_function_that_mixes_up_a_batch_is_not_given_one():
    class Mixing(RandomWalk):
        def lane_step(self, x):
            def step(x, uniform, normal, data):
                x[0] += np.sum(uniform) > 0.5

            return LaneStep(step, uniforms=1, dtype=int, compile=False)

    info = ParRep(Mixing(), Grid(-5.5, 11), t_corr=5).run(0, 100).info
    assert info.way == "step"
    assert "other values on a batch" in info.notes[0]


@pytest.mark.parametrize("dimension", [2, 3, 60])
@pytest.mark.parametrize("way", ["lanes", "batch", "step"])
def test_the_diffusion_in_any_dimension(dimension, way):
    """With dt = 1 in V = |x|²/2, every step is a fresh normal vector."""
    kernel = EulerMaruyama(gradient=lambda x: x, dt=1.0, beta=2.0)
    width = [2.0, *[np.inf] * (dimension - 2), 4.0]
    origin = [-1.0, *[0.0] * (dimension - 2), -2.0]
    method = ParRep(kernel, Grid(origin, width), replicas=3, t_corr=1, way=way)
    exits = method.exits(np.zeros(dimension), 2000, seed=1)
    stays = math.erf(2**-0.5) * math.erf(2**0.5)
    assert np.shape(exits.positions) == (2000, dimension)
    assert times_p_value(exits.times, lambda n: stays**n, 1 / (1 - stays)) > FALSE_ALARM


@pytest.mark.parametrize(
    "partition",
    [
        Grid([-0.5, 0.25], [1.0, 0.7]),
        Boxes({"a": [[-1, -1], [0, 0]], "b": [[0, -np.inf], [1, 0.5]]}),
        NearestCentre({"a": [0, 0], "b": [1, 0], "c": [0, -1]}, radius=0.6),
        Function(lambda x: None if x[0] < 0 else int(x[1] > 0)),
    ],
    ids=type,
)
def test_compiled_partitions_agree_with_state_of(partition):
    method = Direct(EulerMaruyama("x^2 + y^2", dt=0.1), partition, way="lanes")
    run = method.run([-0.1, -0.1], 3000, seed=1)
    assert len(run.labels) >= 3
    assert [partition.state_of(x) for x in run.exit_positions] == run.next_states.tolist()
    assert (np.diff(run.state_index) != 0).all()


@attrs.frozen
class Failing:
    """A replica fails at the age `age`."""

    age: int

    def step(self, x, rng):
        return x + 1 + 0 // (self.age - x)


# All four replicas fail, and workers may answer in any order.
@pytest.mark.parametrize(("backend", "first"), [(Serial(), "1"), (Loky(2), "[1-4]")], ids=type)
@pytest.mark.parametrize(
    ("age", "place"),
    [(3, "decorrelation, the reference"), (15, "dephasing, replica {}"), (25, "step, replica {}")],
)
def test_an_exception_arrives_with_its_traceback_phase_and_replica(backend, first, age, place):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    method = ParRep(Failing(age), Function(lambda x: "in"), backend=backend, replicas=4, t_corr=10)
    expected = f"{place.format(first)} .*ZeroDivisionError"
    with pytest.raises(SimulationError, match=expected) as caught:
        method.run(0, 1000)
    assert "0 // (self.age - x)" in "".join(traceback.format_exception(caught.value.__cause__))


def test_a_kernel_that_cannot_be_pickled_is_explained_before_the_run():
    kernel = ListWalk()
    kernel.guard, kernel.step = threading.Lock(), lambda x, rng: pytest.fail("it ran")
    with pytest.raises(InputError, match="guard"):
        ParRep(kernel, FIRST_ENTRY, backend=Loky(2), t_corr=1).run([0], 100)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"replicas": 0}, "replicas must be"),
        ({"replicas": 10**12}, "replicas must be .* to 10,000,000"),
        ({"t_poll": 0}, "t_poll must be"),
        ({"t_corr": -1}, "t_corr must be"),
        ({"t_corr": "atuo"}, 'must be "auto"'),
        ({"t_corr": {1: 5}}, "no entry for the state 0"),
        ({"clock": "naiv"}, "Did you mean 'naive'"),
        ({"recycle": "no"}, "true, false or"),
        ({"sampler": GelmanRubin}, r"Write GelmanRubin\(...\)"),
        ({"backend": "threads"}, r"a start method.*Threads\(...\), from parrep_plugins.backends"),
        ({"sampler": "fleming-viot"}, r"FlemingViot\(...\), from parrep_plugins.dephasing\.$"),
        ({"sampler": "best"}, "In Python, pass an object"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        FINITE.parrep(**settings).run(0, 100)


@pytest.mark.parametrize(
    ("name", "start"),
    [("finite", -1), ("finite", 6), ("lattice", [2, 2]), ("walk", 0.5), ("diffusion", np.nan)],
)
def test_a_bad_start_is_refused(name, start):
    with pytest.raises(InputError, match="start"):
        CASES[name].parrep(t_corr=1).run(start, 100)


def test_results_show_their_summary_with_labels_as_text():
    run = ParRep(ListWalk(), Function(lambda x: f"<b>{x[0] % 2}"), t_corr=1).run([0], 300, seed=1)
    assert "300 steps" in repr(run)
    assert "<b>1" in repr(run)
    assert "&lt;b&gt;1" in run._repr_html_()
    assert "<b>" not in run._repr_html_()
