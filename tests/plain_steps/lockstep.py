"""Compiled lanes and Python side by side on the same draws, without the run's own trial."""

import copy
import dataclasses
import types
import warnings

import attrs
import numpy as np

from parrep_framework import _walkers as w
from parrep_framework._compiler.chain import Chain
from parrep_framework._compiler.stream import Stream
from parrep_framework._compiler.translate import translate
from parrep_framework._engine.translated import TranslatedEngine, uncompiled
from parrep_framework._engine.trial import walkers_at

WALKERS, STEPS = 27, 12


def entries(x):
    if dataclasses.is_dataclass(x) or attrs.has(type(x)):
        x = dataclasses.asdict(x) if dataclasses.is_dataclass(x) else attrs.asdict(x)
    if isinstance(x, types.SimpleNamespace):
        x = vars(x)
    if isinstance(x, dict):
        x = [x[key] for key in sorted(x)]
    if isinstance(x, tuple | list | np.ndarray):
        return [entry for part in x for entry in entries(part)]
    return [x]


def assert_is_python(step, start, widths=(), count=WALKERS):
    """Gives the share of the steps that Python took over. Raises `NoLanes`."""
    chain = Chain(step, lambda x: 0, (), moments=False)
    engine = TranslatedEngine(chain, translate(chain, start))
    engine.load(widths)
    walkers = walkers_at(engine, start, count)
    streams = [Stream(words) for words in walkers.stream.tolist()]
    walkers.limit = STEPS
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fault = engine.advance(walkers, w.Rules(w.STOP), np.inf).fault
        assert fault is None, fault
        for rng, ours in zip(streams, engine.decode(walkers.positions), strict=True):
            x = copy.deepcopy(start)
            for _ in range(STEPS):
                with uncompiled(engine.translation.given_rng):
                    x = step(x, rng)
            for one, other in zip(entries(ours), entries(x), strict=True):
                is_float = isinstance(other, float)
                assert one == other or (is_float and np.isclose(one, other, 1e-7)), (ours, x)
    assert walkers.stream.tolist() == [rng.words for rng in streams]
    return engine.steps_in_python / (count * STEPS)
