"""Gillespie's direct method."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework import InputError
from parrep_framework.arguments import suggest, whole_number
from parrep_framework.formulas import Formula, Vocabulary
from parrep_plugins.reactions._network import Network, listed_network

if TYPE_CHECKING:
    from parrep_framework.exact import MatrixForm

Counts = NDArray[np.int64]


@attrs.frozen(init=False, slots=False)
class Reactions:
    """A network of reactions in continuous time, from a list or from an SBML file.

    A position is an array of counts, in the order of `species`. Formulas may use their names.

    Examples:
        >>> network = Reactions([
        ...     {"reaction": "-> A", "rate": "10 / (1 + B)"},
        ...     {"reaction": "2 A -> B", "mass_action": 0.5},
        ... ])
        >>> network.species, network.rates(network.position({"A": 4, "B": 1}))
        (('A', 'B'), [5.0, 3.0])

    Args:
        reactions: Each has its equation, `reaction`, and either `rate` or `mass_action`. `rate` is
            the whole propensity. `mass_action` is a constant, which is multiplied by the number of
            ways to choose the reactants: A (A - 1) / 2 for "2 A".
        sbml: A file of SBML Level 2 or 3, in place of `reactions`. It needs the extra `sbml`.
        parameters: Named numbers that the formulas may use. They override those of an SBML file.
        variables: Named formulas that the other formulas may use.
    """

    network: Network

    def __init__(
        self,
        reactions: Sequence[Mapping[str, Any]] | None = None,
        *,
        sbml: Path | str | None = None,
        parameters: Mapping[str, float] | None = None,
        variables: Mapping[str, str] | None = None,
    ) -> None:
        given = Vocabulary(parameters=parameters, variables=variables)
        if reactions is not None and sbml is None:
            network = listed_network(reactions, given.parameters, given.variables)
        elif reactions is None and sbml is not None:
            from parrep_plugins.reactions._sbml import sbml_network

            network = sbml_network(Path(sbml), given.parameters, given.variables)
        else:
            raise InputError("Give either reactions, a list, or sbml, a file.")
        if both := sorted({*given.parameters, *given.variables}.intersection(network.species)):
            raise InputError(
                f"{both[0]!r} is a species, and also a parameter or a variable. Rename that one, "
                "or give the species' count in the start."
            )
        self.__attrs_init__(network)
        _ = self._formulas

    def __getstate__(self) -> dict[str, Any]:
        return {"network": self.network}

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species, in the order in which a position holds their counts."""
        return self.network.species

    @property
    def start(self) -> Mapping[str, float] | None:
        """The counts that an SBML file gives."""
        return self.network.start

    @functools.cached_property
    def vocabulary(self) -> Vocabulary:
        names = {name: index for index, name in enumerate(self.species)}
        parameters, variables = self.network.parameters, self.network.variables
        offered = Vocabulary(names=names, parameters=parameters, variables=variables)
        has_own_axes = {"x", "y", "z"}.intersection([*parameters, *variables])
        return attrs.evolve(offered, coordinates=None) if has_own_axes else offered

    @functools.cached_property
    def _formulas(self) -> tuple[Formula, ...]:
        # As written, so that a rate such as (X - 3) / 7 is exactly 0 where it should be.
        by_name, formulas = attrs.evolve(self.vocabulary, coordinates=None), []
        for reaction in self.network.reactions:
            try:
                formulas.append(Formula(reaction.rate, vocabulary=by_name, simplify=False))
            except InputError as error:
                raise InputError(f"The rate of the reaction {reaction.name!r}: {error}") from None
        return tuple(formulas)

    @functools.cached_property
    def _changes(self) -> Counts:
        """With a row for each reaction, and a column for each species."""
        reactions = self.network.reactions
        return np.array([[r.change.get(name, 0) for name in self.species] for r in reactions])

    @functools.cached_property
    def _least(self) -> Counts:
        return np.array(
            [-(2**62) * (name in self.network.may_go_negative) for name in self.species]
        )

    def position(self, value: object) -> Counts:
        """From counts by name, or in the order of `species`. Others are the file's, or else 0."""
        if isinstance(value, Mapping):
            for name in value:
                if name not in self.species:
                    remedy = suggest(str(name), self.species)
                    if name in self.network.parameters:
                        remedy = "No reaction changes it, so set it as a parameter."
                    raise InputError(f"start names {name!r}, which is no species. {remedy}")
            counts = [{**(self.start or {}), **value}.get(name, 0) for name in self.species]
        elif len(counts := np.ravel(np.array(value, object)).tolist()) != len(self.species):
            raise InputError(
                f"start must give counts by name, as in {{ {self.species[0]} = 10 }}, or one for "
                f"each of {', '.join(self.species)}. Got {value!r}."
            )
        return np.array(
            [
                whole_number(f"The count of {name} at the start", count, least=least)
                for name, count, least in zip(self.species, counts, self._least, strict=True)
            ]
        )

    def rates(self, x: Counts) -> list[float]:
        """The propensity of each reaction.

        Args:
            x: The count of each species.
        """
        return [formula(x) for formula in self._formulas]

    def jump(self, x: Counts, rng: np.random.Generator) -> tuple[Counts, float]:
        # Drawn before any branch, so that the lanes' logarithms need not wait for their rates.
        exponential, uniform = rng.standard_exponential(), rng.random()
        rates = np.array(self.rates(x))
        partial_sums = np.cumsum(rates)
        total = partial_sums[-1]
        if (rates < 0).any() | ~(total < math.inf):
            raise BadReaction(self, x)
        if total == 0:
            return x, math.inf
        wait = exponential / total
        fired = (partial_sums[:-1] <= uniform * total).sum()
        after = x + self._changes[fired]
        if (after < self._least).any():
            raise BadReaction(self, x, fired)
        return after, wait

    def matrix_form(self, partition: object, start: Counts | None) -> MatrixForm:
        from parrep_plugins.reactions._master_equation import MasterEquation

        first = self.position({}) if start is None else start
        forms = [formula.lane_value(first) for formula in self._formulas]
        held = np.flatnonzero(self._least)

        def rates_at(positions: Counts) -> NDArray[np.float64]:
            rates = np.empty((len(positions), len(forms)))
            with np.errstate(all="ignore"):
                for column, form in enumerate(forms):
                    rates[:, column] = form.function(positions.T, form.data)
            for row in np.flatnonzero(~((rates >= 0) & (rates < math.inf)).all(axis=1)):
                raise BadReaction(self, positions[row])
            overdraws = (positions[:, None] + self._changes < self._least).any(axis=2)
            for row, fired in np.argwhere(overdraws & (rates > 0)):
                raise BadReaction(self, positions[row], fired)
            return rates

        equation = MasterEquation(self.species, self._changes, rates_at)
        return equation.form(partition, first, tuple(held.tolist()))


class BadReaction(InputError):
    """It words its own message, since the compiler does not look into an exception's making."""

    def __init__(self, kernel: Reactions, x: Counts, fired: int | None = None) -> None:
        rates = kernel.rates(x)
        if fired is None:
            fired = int(np.argmax([rate if rate >= 0 else math.inf for rate in rates]))
            remedy = (
                "A rate must be finite and not negative. If it is a net rate, write the two "
                "directions as two reactions."
            )
        else:
            remedy = (
                "It must be 0 where reactants are lacking, or counts turn negative. A rate is the "
                "whole propensity, and a rate constant belongs in mass_action."
            )
        counts = ", ".join(map("{} = {}".format, kernel.species, x))
        name = kernel.network.reactions[fired].name
        super().__init__(f"The reaction {name!r} has the rate {rates[fired]} at {counts}. {remedy}")

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args
