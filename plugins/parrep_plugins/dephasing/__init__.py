"""Samplers of a state's quasistationary distribution (QSD)."""

from parrep_framework import Component, hookimpl
from parrep_plugins.dephasing._exact import Exact
from parrep_plugins.dephasing._fleming_viot import FlemingViot
from parrep_plugins.dephasing._gelman_rubin import GelmanRubin
from parrep_plugins.dephasing._rejection import Rejection

__all__ = ["Exact", "FlemingViot", "GelmanRubin", "Rejection"]


@hookimpl
def parrep_components() -> list[Component]:
    return [
        Component("sampler", "rejection", Rejection),
        Component("sampler", "fleming-viot", FlemingViot),
        Component("sampler", "exact", Exact),
        Component("sampler", "gelman-rubin", GelmanRubin),
    ]
