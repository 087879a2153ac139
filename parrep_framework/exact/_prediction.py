"""What ParRep will gain and lose in one state."""

from __future__ import annotations

import math

import attrs
import numpy as np

from parrep_framework.exact._algorithm import AlgorithmLaw, Settings, can_compute, steps_before
from parrep_framework.exact._formulas import parallel_step
from parrep_framework.exact._killed import KilledChain, Start

_NOTICEABLE = 0.01
_WORTHWHILE = 2


@attrs.frozen
class Prediction:
    """One exit by Algorithm 1 with rejection dephasing. None marks what cannot be computed.

    Attributes:
        verdict: The conclusion in plain words.
        bias: ParRep's mean exit time over the true one, less 1.
        distance: Total variation to the QSD after t_corr + t_phase steps from the worst start.
        speed_up: Simulated steps per wall-clock step, with a processor for each replica, free
            communication and dephasing work shared evenly.
        reaches_parallel_step: The probability that the reference outlasts t_corr.
    """

    verdict: str
    bias: float | None = None
    distance: float | None = None
    speed_up: float | None = None
    reaches_parallel_step: float | None = None


def predict(chain: KilledChain, start: Start | None, settings: Settings) -> Prediction:
    if chain.obstacle:
        return Prediction(chain.obstacle)
    true_mean = chain.mean_exit_time(start)
    reached = math.exp(chain.log_survival(start, np.array([settings.t_corr]))[0])
    # The expected steps to the first run of t_phase without an exit.
    dephasing = math.expm1(min(chain.rate * settings.t_phase, 700)) / chain.exit_probability
    parallel = parallel_step(chain.exit_probability, settings.replicas, settings.t_poll)
    wall = steps_before(chain, start, settings.t_corr)
    wall += reached * (dephasing + parallel.mean_parallel_time)
    bias = None
    if can_compute(chain, start, settings):
        bias = AlgorithmLaw(chain, start, settings).mean / true_mean - 1
    distance = chain.distance(settings.t_corr + settings.t_phase, None)
    speed_up = true_mean / wall
    return Prediction(
        _verdict(chain, settings, bias, distance, speed_up), bias, distance, speed_up, reached
    )


def _verdict(
    chain: KilledChain, settings: Settings, bias: float | None, distance: float, speed_up: float
) -> str:
    lifetime, relaxation = chain.mean_exit_time(None), chain.relaxation_time
    # Decorrelation and dephasing each need about five relaxation times.
    if lifetime < _WORTHWHILE * (10 * relaxation + 1):
        return (
            f"Not metastable enough to gain: it is left after {lifetime:.3g} steps and relaxes in "
            f"{relaxation:.3g}. Simulate it directly, or redraw the states."
        )
    if bias is not None and abs(bias) > _NOTICEABLE:
        return f"Biased: the mean exit time is off by {bias:+.1%}. Raise t_corr and t_phase."
    if distance > _NOTICEABLE:
        return (
            f"May be biased: from the worst start, replicas are {distance:.2g} from the QSD in "
            "total variation. Raise t_corr and t_phase."
        )
    if speed_up < _WORTHWHILE:
        remedy = "Add replicas" if settings.replicas < 4 else "Lower t_corr, t_phase or t_poll"
        return f"Little or no gain: the speed-up is {speed_up:.2g}. {remedy}."
    return f"Worthwhile: the speed-up is {speed_up:.3g} with {settings.replicas:,} replicas."
