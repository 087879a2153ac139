"""The forms that stand in for missing instructions change no bit."""

import numpy as np
import pytest

from parrep_framework import _walkers as w
from parrep_framework._compiler.chain import Chain
from parrep_framework._compiler.translate import translate
from parrep_framework._engine.translated import TranslatedEngine
from parrep_framework._engine.trial import walkers_at
from parrep_framework._machine import machine_code

CPU, FEATURES = machine_code.host_cpu()
pytestmark = pytest.mark.skipif("+avx2" not in FEATURES, reason="needs AVX2")


@pytest.fixture(autouse=True)
def without_avx512(monkeypatch):
    features = FEATURES.replace("+avx512", "-avx512")
    monkeypatch.setattr(machine_code, "host_cpu", lambda: (CPU, features))


def after_a_step(step, starts, widths):
    chain = Chain(step, lambda x: 0, (), moments=False)
    engine = TranslatedEngine(chain, translate(chain, starts[0]))
    engine.load(widths)
    walkers = walkers_at(engine, starts[0], len(starts))
    walkers.positions[:], walkers.limit = engine.encode(starts), 1
    assert engine.advance(walkers, w.Rules(w.STOP), np.inf).fault is None
    assert engine.steps_in_python == 0
    return engine.decode(walkers.positions)


def test_an_integer_is_rounded_as_python_rounds_it():
    ties = [2**power + halves * 2 ** (power - 53) for power in range(53, 63) for halves in (1, 3)]
    sizes = [size + off for size in (1, 2**31, 2**32, 2**52, *ties) for off in (-1, 0, 1)]
    integers = [*sizes, *(-size for size in sizes), 2**63 - 1, -(2**63)]
    found = after_a_step(lambda x, rng: (x[0], float(x[0])), [(n, 0.5) for n in integers], (16, 8))
    assert [value.hex() for _, value in found] == [float(n).hex() for n in integers]


def test_normals_are_those_of_a_single_lane():
    wide, single = (
        after_a_step(lambda x, rng: rng.standard_normal(), [0.5] * 20_011, widths)
        for widths in ((16, 8), (1,))
    )
    assert wide == single
    assert max(wide) > 3.6  # so every octave has been drawn
