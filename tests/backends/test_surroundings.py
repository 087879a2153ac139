"""Backends inside other pools, and models in modules that a program has changed."""

import importlib
import multiprocessing
import sys

import joblib
import pytest

from parrep_framework import InputError
from parrep_plugins.backends import Dask, Loky, Threads, _cores

MODEL = """
import threading
import numba
import numpy as np
import ring_settings
from ring_settings import TABLE

BIAS, MISSING, LOCK, CALLS = 1, object(), threading.Lock(), 0

def force():
    return 1

@numba.njit
def jitted():
    return BIAS

class Base:
    scale = 1

class Model(Base):
    @property
    def bias(self):
        return BIAS

    def __call__(self, item, missing=MISSING):
        global CALLS
        import ring_lazy
        with LOCK:
            CALLS += 1
        values = self.bias, self.scale, force(), TABLE["a"], ring_settings.depth(), ring_lazy.WIDTH
        return {"values": (*values, jitted.py_func()), "same": missing is MISSING, "calls": CALLS}
"""
SETTINGS = "TABLE, DEPTH = {'a': 1}, 1\ndef depth():\n    return DEPTH\n"


@pytest.fixture
def modules(tmp_path, monkeypatch):
    sources = {"ring_model": MODEL, "ring_settings": SETTINGS, "ring_lazy": "WIDTH = 1"}
    for name, source in sources.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    yield [importlib.import_module(name) for name in sources]
    for name in sources:
        del sys.modules[name]


@pytest.mark.parametrize(
    "backend", [Loky(1), pytest.param(Dask(workers=1), marks=pytest.mark.slow)], ids=repr
)
def test_variables_set_after_import_reach_the_workers(modules, backend):
    model, settings, lazy = modules
    model.BIAS, model.Base.scale, model.force = 2, 3, lambda: 4
    settings.TABLE["a"], settings.DEPTH, lazy.WIDTH = 5, 6, 7
    with backend.start(model.Model()) as workers:
        outputs = [workers.map([0])[0] for _ in range(2)]
    expected = {"values": (2, 3, 4, 5, 6, 7, 2), "same": True}
    assert outputs == [expected | {"calls": 1}, expected | {"calls": 2}]


def count(backend):
    with backend.start(abs) as workers:
        assert list(workers.map([-1, -2])) == [1, 2]
        return workers.count


IN_A_POOL = """
from parrep_plugins.backends import Loky, Threads
for backend in Loky(), Loky(2), Threads():
    with backend.start(abs) as workers:
        assert (workers.count, workers.map([-1])) == (1, [1])
"""


def test_backends_work_inside_a_multiprocessing_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(exec, (IN_A_POOL, {}))


def test_a_local_cluster_is_refused_inside_a_pool(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    with pytest.raises(InputError, match=r"multiprocessing\.Pool"):
        count(Dask())


@pytest.mark.parametrize(
    ("config", "threads", "processes"),
    [
        ({}, 8, 8),
        ({"n_jobs": 1}, 1, 1),
        ({"n_jobs": 3}, 3, 3),
        ({"n_jobs": -2}, 7, 7),
        ({"backend": "loky"}, 8, 8),
        ({"backend": "sequential"}, 1, 1),
        ({"backend": "threading", "n_jobs": 3}, 3, 1),
    ],
)
def test_the_default_obeys_joblib(config, threads, processes, monkeypatch):
    monkeypatch.setattr(_cores, "usable_cores", lambda: 8)
    with joblib.parallel_config(**config):
        assert count(Threads()) == threads
        assert _cores.default_workers(processes=True) == processes
        assert count(Threads(2)) == 2


def test_the_default_is_one_worker_inside_joblib(monkeypatch):
    monkeypatch.setattr(_cores, "usable_cores", lambda: 8)
    calls = [joblib.delayed(count)(backend) for backend in (Threads(), Loky())]
    assert joblib.Parallel(2, backend="threading")(calls) == [1, 1]
