"""One chain as a task for a worker, and the tolerances with which it integrates.

A chain needs fewer digits than an optimiser. An error e in the log-density weights the draws by
exp(e), which moves no mean by more than the standard deviation of e, in units of the posterior's
own. So a chain takes the loosest tolerances at which that is well below its Monte Carlo error. When
it has finished it measures e at its draws, and if that is too large it runs again with the
problem's own tolerances.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.uncertainty.sampling.density import PosteriorDensity
from sensifit.uncertainty.sampling.draws import Draws
from sensifit.uncertainty.sampling.modes import Mode
from sensifit.uncertainty.sampling.nuts import run_nuts
from sensifit.uncertainty.sampling.records import Chain, ChainSettings
from sensifit.uncertainty.sampling.tempering import run_tempering

Sampler = Callable[[PosteriorDensity, list[Mode], ChainSettings, np.random.Generator], Draws]
SAMPLERS: dict[str, Sampler] = {"nuts": run_nuts, "tempering": run_tempering}

_RTOLS = (1e-4, 1e-5, 1e-6)
_POINTS_BEFORE, _POINTS_AFTER = 8, 40
#: The error allowed before and after, as shares of the standard error of independent draws.
_ERROR_BEFORE, _ERROR_AFTER = 0.2, 0.5
# However few the draws, their error is reckoned as that of this many.
_FEWEST_DRAWS = 1000


@dataclass(frozen=True)
class ChainRunner:
    density: PosteriorDensity
    #: The chains begin at these in turn.
    modes: list[Mode]
    settings: ChainSettings

    def __call__(self, number: int) -> Chain:
        began, settings = time.process_time(), self.settings
        rng = np.random.default_rng([settings.seed, number])
        first = number % len(self.modes)
        modes = self.modes[first:] + self.modes[:first]
        standard_error = max(settings.n_draws, _FEWEST_DRAWS) ** -0.5

        density = self._loosest(modes[0], _ERROR_BEFORE * standard_error, rng)
        draws = SAMPLERS[settings.method](density, modes, settings, rng)
        if density.is_loosened:
            rows = np.linspace(0, settings.n_draws - 1, _POINTS_AFTER).astype(int)
            exact = [self.density.value(u) for u in draws.u[rows]]
            if not _spread(draws.values[rows], exact) <= _ERROR_AFTER * standard_error:
                density = self.density.loosened(1)
                draws = SAMPLERS[settings.method](density, modes, settings, rng)

        columns = {
            "parameters": np.array([density.linear(u) for u in draws.u]),
            "value": np.array([*map(density.objective, draws.u, draws.values)]),
            **draws.statistics,
        }
        return Chain(
            **vars(settings),
            chain=number,
            n_modes=len(modes),
            rtol=density.problem.options["rtol"],
            **vars(density.tally),
            n_round_trips=draws.n_round_trips,
            cpu_seconds=time.process_time() - began,
            draws=columns,
            ladder=draws.ladder,
        )

    def _loosest(self, mode: Mode, allowed: float, rng: np.random.Generator) -> PosteriorDensity:
        stated = self.density.loosened(1)
        points = [mode.draw(stated, rng) for _ in range(_POINTS_BEFORE)]
        exact, own = [stated.value(u) for u in points], stated.problem.options["rtol"]
        for rtol in (rtol for rtol in _RTOLS if rtol > own):
            loose = stated.loosened(rtol / own)
            if _spread([loose.evaluate(u).value for u in points], exact) <= allowed:
                return stated.loosened(rtol / own)
        return stated.loosened(1)


def _spread(values: FloatArray | list[float], exact: list[float]) -> float:
    """The standard deviation of the errors. It is NaN if a value is not finite."""
    with np.errstate(invalid="ignore"):
        return float(np.std(np.subtract(values, exact), ddof=1))
