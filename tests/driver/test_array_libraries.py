"""Models that are written with PyTorch, JAX or pandas. PyTorch's cases need it installed."""

import dataclasses
import enum
import sys

import numpy as np
import pandas as pd
import pytest

from parrep_framework import Direct, InputError, ParRep, ParRepError, SimulationError, Store
from parrep_framework._session import setup
from parrep_framework.exact import analyze
from parrep_framework.testing import check
from parrep_plugins.backends import Loky, Serial
from parrep_plugins.compose import Merged
from parrep_plugins.finite import FiniteChain
from parrep_plugins.partitions import Function


class Tensor:
    """With PyTorch's habits: it compares by value, hashes by identity, and `size` is a method."""

    shape = property(lambda self: self.values.shape)
    __hash__ = object.__hash__

    def __init__(self, values):
        self.values = np.asarray(values)

    def __array__(self, dtype=None, copy=None):
        return self.values

    def __eq__(self, other):
        return self.values == other

    def __dlpack__(self):
        return self.values.__dlpack__()

    def __float__(self):
        return float(self.values)

    def item(self):
        return self.values.item()

    def size(self):
        return self.shape


MAKERS = {
    "stand-in": lambda: Tensor,
    "torch": lambda: pytest.importorskip("torch").tensor,
    "jax": lambda: pytest.importorskip("jax.numpy").array,
    "pandas": lambda: lambda values: pd.DataFrame({"rate": values}),
}
JAX = pytest.param("jax", marks=pytest.mark.slow)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def flip(x, rng):
    return x ^ int(rng.random() < 0.02)


def run(kernel=flip, partition=lambda x: x, start=0, steps=600, **options):
    method = ParRep(kernel, partition, way="step", backend=Serial(), t_corr=2, replicas=4)
    return method.run(start, steps, seed=1, **options)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("library", ["stand-in", "torch", JAX])
@pytest.mark.parametrize(
    "label",
    [
        lambda box, x: box(x),
        lambda box, x: box(x > 0),
        lambda box, x: (box(x), "a"),
        lambda box, x: box(x) if x else None,
    ],
)
@pytest.mark.parametrize("shape", [(), (1,)])
def test_an_array_of_one_entry_is_the_label_that_it_holds(library, label, shape):
    make = MAKERS[library]()
    boxed = run(partition=lambda x: label(lambda value: make(np.full(shape, value)), x))
    plain = run(partition=lambda x: label(lambda value: value, x))
    assert len(plain.summary["states"]) == 2
    assert boxed.summary["states"] == plain.summary["states"]


@pytest.mark.parametrize("library", ["stand-in", "torch", JAX])
def test_so_it_is_to_all_that_read_labels(library):
    make, chain = MAKERS[library](), FiniteChain(np.full((4, 4), 0.25))
    halves = Function(lambda x: make(x // 2))
    assert analyze(chain, halves).states == (0, 1)
    assert analyze(chain, Merged(halves, {1: "right"})).states == (0, "right")
    assert ParRep(chain, halves).run(0, 100, seed=1).labels == (0, 1)
    if library != "stand-in":  # which another process could not import
        check(halves, kernel=chain, start=0)


@pytest.mark.parametrize("library", ["stand-in", "torch", JAX])
def test_a_longer_array_is_no_label(library):
    make = MAKERS[library]()
    with pytest.raises(InputError, match="tuple of its entries"):
        run(partition=lambda x: make([x, x]))


class Well:
    pass


@pytest.mark.parametrize("label", [lambda x: Well(), lambda x: (1, Well()) if x else None])
def test_labels_that_never_equal_each_other_are_refused(label):
    with pytest.raises(InputError, match="not compared by value"):
        run(partition=label)


@pytest.mark.parametrize(
    "labels",
    [
        (Well(), Well()),
        (Well, Tensor),
        tuple(enum.Enum("Side", "LEFT RIGHT")),
        tuple(map(dataclasses.make_dataclass("Site", ["at"], frozen=True), range(2))),
    ],
)
def test_objects_that_are_found_again_are_labels(labels):
    assert run(partition=lambda x: labels[x]).labels == labels


@pytest.mark.parametrize("library", ["stand-in", "torch", JAX])
def test_an_observable_may_give_an_array_of_theirs(library):
    make = MAKERS[library]()
    averages = run(observables={"theirs": lambda x: make(1.0 * x), "ours": float}).averages
    assert averages["theirs"].mean == averages["ours"].mean > 0


@pytest.mark.parametrize("error", [TypeError, RuntimeError])
def test_a_start_need_not_convert_to_numpy(error):
    class OnDevice(Tensor):
        def __array__(self, dtype=None, copy=None):
            raise error

    method = Direct(lambda x, rng: OnDevice(flip(x.item(), rng)), OnDevice.item)
    assert method.run(OnDevice(0), 600, seed=1).summary["visits"] > 1


def test_a_position_that_cannot_be_copied_is_named_as_the_cause():
    with pytest.raises(SimulationError, match=r"cannot be copied.*detach"):
        run(lambda x, rng: (0, (entry for entry in x)), lambda x: x[0], start=(0, None))


def test_so_is_a_tensor_that_records_its_history(torch):
    with pytest.raises(SimulationError, match=r"cannot be copied.*detach"):
        run(lambda x, rng: x + rng.normal(), lambda x: x > 0, torch.ones(1, requires_grad=True))


# Noise


def from_held_generator(x, rng):
    return flip(*x), x[1]


def from_held_seed(x, rng):
    return flip(x[0], np.random.default_rng(x[1])), x[1] + 1


def noise_in_jax_key(kind):
    random = pytest.importorskip("jax").random

    def step(x, rng):
        key, used = random.split(x[1])
        return x[0] ^ int(random.uniform(used) < 0.02), key

    return step, (0, getattr(random, kind)(0))


@pytest.mark.parametrize(
    "model",
    [
        lambda: (from_held_generator, (0, np.random.default_rng(0))),
        lambda: (from_held_seed, (0, 0)),
        pytest.param(lambda: noise_in_jax_key("key"), marks=pytest.mark.slow),
        pytest.param(lambda: noise_in_jax_key("PRNGKey"), marks=pytest.mark.slow),
    ],
)
def test_noise_that_the_position_holds_is_warned_of_where_it_does_harm(model):
    step, start = model()
    direct = Direct(step, lambda x: x[0])
    exits = direct.exits(start, 12, seed=1)
    assert len(set(exits.times)) == 1
    assert codes(exits)[0] == codes(run(step, lambda x: x[0], start))[0] == "shared-noise"
    assert "shared-noise" not in codes(direct.run(start, 600, seed=1))


@pytest.mark.parametrize(
    "step",
    [
        lambda x, rng: (flip(x[0], rng) if x[1] % 50 == 49 else x[0], x[1] + 1),
        lambda x, rng: (x[0], np.random.default_rng().random()),
        lambda x, rng: (x[0] ^ int(np.random.default_rng().random() < 1e-9), 0),
    ],
    ids=["seldom draws", "draws elsewhere", "seldom moves"],
)
def test_noise_that_replicas_do_not_share_is_not(step):
    assert "shared-noise" not in codes(run(step, lambda x: x[0], (0, 0)))


def test_the_generators_of_torch_are_watched(torch):
    own = torch.Generator()

    def reseeded(x, rng):
        torch.manual_seed(rng.integers(2**63))
        return x ^ int(torch.rand(()) < 0.02)

    assert "generator of torch" in run(lambda x, rng: x ^ int(torch.rand(()) < 0.02)).info.notes[0]
    assert "'own'" in run(lambda x, rng: x ^ int(torch.rand((), generator=own) < 0.1)).info.notes[0]
    assert not run(reseeded).info.notes


@pytest.mark.slow
def test_workers_do_not_repeat_the_draws_of_a_generator_of_torch(torch):
    own = torch.Generator()

    def step(x, rng):
        return x + 1 + torch.rand((), generator=own, dtype=torch.float64).item()

    exits = Direct(step, lambda x: x > 3, backend=Loky(2), way="step").exits(0.0, 20_000, seed=1)
    assert len(set(exits.positions)) == 20_000


class OwnJumps:
    own = np.random.default_rng(0)

    def jump(self, x, rng):
        return flip(x, self.own), rng.exponential()


class OwnBatches:
    own, batch_size = np.random.default_rng(0), 4
    step = staticmethod(flip)

    def step_batch(self, xs, rngs):
        return [x ^ int(self.own.random() < 1e-9) for x in xs]


@pytest.mark.parametrize(("kernel", "length"), [(OwnJumps, "time"), (OwnBatches, "steps")])
def test_a_generator_is_watched_whichever_method_draws_from_it(kernel, length):
    result = ParRep(kernel(), lambda x: x, t_corr=1).run(0, seed=1, **{length: 100})
    assert "drew from the random generator 'own'" in " ".join(result.info.notes)


# Resuming


class Learned:
    def __init__(self, weights):
        self.layers, self.last = {"first": [weights]}, None

    def __getstate__(self):
        return {"layers": self.layers, "last": None}

    def step(self, x, rng):
        self.last = self.layers["first"][0] * rng.random()
        return flip(x, rng)


def closure(weights):
    return lambda x, rng: flip(x, rng) * (len(weights) > 0)


WEIGHTS = None


def reads_a_global(x, rng):
    return flip(x, rng) * (len(WEIGHTS) > 0)


def in_module(weights):
    sys.modules[__name__].WEIGHTS = weights
    return reads_a_global


@pytest.mark.parametrize("library", ["pandas", "torch", JAX])
@pytest.mark.parametrize("holder", [Learned, closure, in_module])
def test_a_run_resumes_just_if_the_weights_are_the_same(library, holder, tmp_path):
    make, store = MAKERS[library](), Store(tmp_path, resume=True)
    run(kernel := holder(make([1.0, 2.0])), steps=50, store=store)
    run(kernel, steps=100, store=store)
    assert run(holder(make([1.0, 2.0])), steps=150, store=store) == run(kernel, steps=150)
    with pytest.raises(ParRepError, match="arrays was"):
        run(holder(make([1.0, 2.5])), steps=200, store=store)


def test_a_run_that_was_stored_without_their_hash_resumes(tmp_path, monkeypatch):
    kernel, store = closure(MAKERS["pandas"]()([1.0])), Store(tmp_path, resume=True)
    with monkeypatch.context() as patch:
        patch.setattr(setup, "foreign_array_settings", lambda *_: {})
        run(kernel, steps=50, store=store)
        whole = run(kernel)
    assert run(kernel, store=store) == whole


def test_the_weights_of_a_network_count_but_not_the_state_of_a_generator(torch, tmp_path):
    network, generator = torch.nn.Sequential(torch.nn.Linear(1, 1)), torch.Generator()

    def step(x, rng):
        generator.manual_seed(int(rng.integers(2**63)))
        return x ^ int(network(torch.rand(1, generator=generator)) > 0)

    for steps in 50, 100:
        run(step, steps=steps, store=Store(tmp_path, resume=True))
    network[0].bias.data += 1
    with pytest.raises(ParRepError, match="arrays was"):
        run(step, store=Store(tmp_path, resume=True))


@pytest.mark.slow
def test_so_do_the_constants_of_a_jitted_function(tmp_path):
    jax = pytest.importorskip("jax")

    def kernel(chance):
        chances = jax.numpy.array([chance])
        moved = jax.jit(lambda x, u: x ^ (u < chances[0]))
        return lambda x, rng: int(moved(x, rng.random()))

    for steps in 50, 100:
        run(kernel(0.02), steps=steps, store=Store(tmp_path, resume=True))
    with pytest.raises(ParRepError, match="arrays was"):
        run(kernel(0.03), store=Store(tmp_path, resume=True))
