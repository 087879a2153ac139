from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework import InputError
from parrep_framework.arguments import positive_number
from parrep_plugins.ase._langevin import Langevin, Phase

_MOST_ITERATIONS = 500
_LONGEST_MOVE = 0.1
"""In Å. A longer move of the optimiser may jump into another basin."""
_WRAP = 0.47
"""A displacement of exactly half the cell is common, so the wrap is put beside it."""


@attrs.frozen(init=False, eq=False)
class Quench:
    """The state is the local minimum below the position, named by the atoms that have moved.

    Displacements from the minimum of the kernel's atoms are rounded to multiples of `resolution`,
    in Å, and taken modulo a periodic cell. The label is "initial", or such as "18:+5,0,0", for
    atom 18 moved by five multiples along x. The quench ends at forces below `fmax`, in eV/Å.
    """

    kernel: Langevin
    resolution: float
    fmax: float
    _origin: NDArray[np.float64] = attrs.field(repr=False, eq=False)

    def __init__(self, kernel: Langevin, *, resolution: float = 0.5, fmax: float = 0.02) -> None:
        if not isinstance(kernel, Langevin):
            raise InputError(
                f"kernel must be an ase-langevin kernel, got a {type(kernel).__name__}. To quench "
                "less often, raise its steps."
            )
        resolution, fmax = positive_number("resolution", resolution), positive_number("fmax", fmax)
        origin = _minimum(kernel, kernel.position("initial"), fmax / 100)
        self.__attrs_init__(kernel, resolution, fmax, origin[0])

    def minimum(self, x: Phase) -> Phase:
        """The quenched position, at rest."""
        return _minimum(self.kernel, x, self.fmax)

    def state_of(self, x: Phase) -> str:
        # Near the edge of a multiple, the quench's own error would make the label flicker.
        for tightening in (1, 10, 100):
            x = _minimum(self.kernel, x, self.fmax / tightening)
            multiples = self._displacements(x[0]) / self.resolution
            if (abs(multiples - multiples.round()) < 0.5 - 0.2 / tightening).all():
                break
        moves = [
            f"{atom}:{','.join(f'{count:+d}' if count else '0' for count in move)}"
            for atom, move in enumerate(multiples.round().astype(int).tolist())
            if any(move)
        ]
        return " ".join(moves) or "initial"

    def _displacements(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        atoms, shifts = self.kernel.atoms, positions - self._origin
        cell = atoms.cell.complete()
        turns = np.floor(cell.scaled_positions(shifts) + _WRAP) * atoms.pbc
        return np.asarray(shifts - cell.cartesian_positions(turns))


def _minimum(kernel: Langevin, x: Phase, fmax: float) -> Phase:
    from ase.optimize import LBFGS

    atoms = kernel.as_atoms(x)
    LBFGS(atoms, maxstep=_LONGEST_MOVE, logfile=None).run(fmax=fmax, steps=_MOST_ITERATIONS)
    return np.stack([atoms.get_positions(), np.zeros_like(x[1])])
