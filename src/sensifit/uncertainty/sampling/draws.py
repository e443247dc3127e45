"""What a sampler gives for one chain."""

from dataclasses import dataclass, field

import numpy as np

from sensifit.arrays import FloatArray

#: For each draw: the Hamiltonian, the number of leapfrog steps, and whether the trajectory
#: diverged, ended at a point without density, or was cut off at its greatest length.
_STATISTICS = {
    "energy": float,
    "n_steps": int,
    "diverging": bool,
    "blocked": bool,
    "cut_off": bool,
}


@dataclass(frozen=True)
class Draws:
    #: A row of coordinates for each draw, and the density's value there.
    u: FloatArray
    values: FloatArray
    #: Those of the statistics that the method has.
    measured: dict[str, FloatArray] = field(default_factory=dict)
    ladder: dict[str, FloatArray] | None = None
    n_round_trips: int = 0

    @property
    def statistics(self) -> dict[str, FloatArray]:
        """All of them, with 0 for those that the method lacks, since one table holds all chains."""
        zeros = np.zeros(len(self.u))
        return {
            name: np.asarray(self.measured.get(name, zeros), kind)
            for name, kind in _STATISTICS.items()
        }
