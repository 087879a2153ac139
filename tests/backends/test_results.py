"""A result depends neither on the backend nor on what happens to its workers."""

import os
from contextlib import contextmanager

import attrs
import pytest
from backends.tools import die, is_running, wait_until

from parrep_framework import ParRep
from parrep_plugins.backends import Dask, Loky, Serial, Threads
from parrep_plugins.dephasing import FlemingViot, Rejection


@attrs.define
class Site:
    index: int


class RingWalk:
    """It changes its argument in place, so work redone on a used item would show."""

    def step(self, x, rng):
        x.index = (x.index + int(rng.integers(-1, 2))) % 24
        return x


class Thirds:
    def state_of(self, x):
        return x.index // 8


def simulate(backend, sampler):
    settings = {"sampler": sampler, "backend": backend, "replicas": 6, "t_corr": 5}
    parrep = ParRep(RingWalk(), Thirds(), way="step", **settings)
    return parrep.run(start=Site(4), steps=600, seed=1)


def attempt(function, job, doomed):
    output = function(job)
    if os.getpid() == doomed:
        die()
    return output, os.getpid()


@attrs.define
class Eventful:
    """After the first map `event` happens, and a worker of that map dies in its next item."""

    backend: object
    event: object = lambda workers: None
    doomed: int | None = None
    workers: object = None

    @contextmanager
    def start(self, function):
        with self.backend.start(lambda item: attempt(function, *item)) as self.workers:
            yield self
            assert not is_running(self.doomed)

    @property
    def count(self):
        return self.workers.count

    def map(self, jobs):
        outputs, pids = zip(*self.workers.map([(job, self.doomed) for job in jobs]), strict=True)
        if self.doomed is None:
            self.doomed = pids[0]
            self.event(self.workers)
        return outputs


@pytest.fixture(scope="module", params=[Rejection, FlemingViot])
def sampler(request):
    return request.param(t_phase=8)


@pytest.fixture(scope="module")
def expected(sampler):
    result = simulate(Serial(), sampler)
    assert len(result.states) > 5
    assert result.steps.parallel > 0
    return result


def test_threads(sampler, expected):
    assert simulate(Threads(workers=3), sampler) == expected


@pytest.mark.slow
def test_loky_with_a_worker_killed(sampler, expected):
    assert simulate(Eventful(Loky(workers=2)), sampler) == expected


@pytest.mark.slow
def test_dask_with_a_worker_joining_and_the_first_one_killed(sampler, expected):
    pytest.importorskip("distributed")
    from parrep_plugins.backends._dask_local import local_cluster

    def grow(workers):
        cluster.count = 2
        cluster.fill()
        wait_until(lambda: workers.count == 2)

    # Given by its address, the cluster is a stranger's to the backend: no worker is replaced.
    with local_cluster(1) as cluster:
        assert simulate(Eventful(Dask(cluster.address), grow), sampler) == expected
