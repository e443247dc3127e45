"""The No-U-Turn sampler (Hoffman and Gelman 2014), as nutpie has it.

It moves in the standardised coordinates of the mode at which it begins. So its mass matrix starts
from the Fisher information, and the warm-up has only to learn where the posterior differs from it.
"""

import itertools

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.uncertainty.sampling.density import PosteriorDensity
from sensifit.uncertainty.sampling.draws import Draws
from sensifit.uncertainty.sampling.libraries import library, low_rank_option
from sensifit.uncertainty.sampling.modes import Mode
from sensifit.uncertainty.sampling.records import ChainSettings

# The acceptance rate that the step size is tuned to. For a normal distribution 0.65 costs the
# fewest gradients (Beskos et al. 2013). Any other needs shorter steps where it is most curved.
_ACCEPTANCE_IF_NORMAL, _ACCEPTANCE = 0.65, 0.8


class _Callbacks:
    """What nutpie calls from a thread of its own, with standardised coordinates z."""

    def __init__(self, density: PosteriorDensity, mode: Mode, rng: np.random.Generator) -> None:
        self._density, self._mode, self._rng = density, mode, rng
        self.points: list[FloatArray] = []
        #: Whether each draw's trajectory met a point without density.
        self.blocked: list[bool] = []
        self._is_blocked = False
        #: An exception would make nutpie panic. So it is kept here, and from then on the density
        #: plunges with each call. Every trajectory then diverges at once, and the chain ends soon.
        self.error: BaseException | None = None
        self._plunge = itertools.count(-1e30, -1e29)

    def initial_point(self, seed: int) -> FloatArray:
        return self._mode.standardised(self._mode.draw(self._density, self._rng))

    def log_density(self, z: FloatArray) -> tuple[float, FloatArray]:
        if self.error is None:
            try:
                return self._evaluated(z)
            except Exception as error:
                self.error = error
        return next(self._plunge), np.ones(len(z))

    def _evaluated(self, z: FloatArray) -> tuple[float, FloatArray]:
        found = self._density.evaluate(self._mode.centre + self._mode.factor @ z)
        if found.failure:
            # nutpie ends the trajectory here, and draws from the part before.
            self._is_blocked = True
            return -np.inf, np.zeros(len(z))
        return -found.value, -(found.gradient @ self._mode.factor)

    def keep(self, z: FloatArray) -> dict[str, FloatArray]:
        self.points.append(z.copy())
        self.blocked.append(self._is_blocked)
        self._is_blocked = False
        return {"z": self.points[-1]}


def run_nuts(
    density: PosteriorDensity, modes: list[Mode], settings: ChainSettings, rng: np.random.Generator
) -> Draws:
    """It begins at the first of the `modes`."""
    nutpie, mode = library("nutpie"), modes[0]
    by_default = _ACCEPTANCE_IF_NORMAL if mode.is_nearly_normal(density, rng) else _ACCEPTANCE
    n, callbacks = len(mode.centre), _Callbacks(density, mode, rng)
    model = library("nutpie.compiled_pyfunc").from_pyfunc(
        n,
        lambda: callbacks.log_density,
        lambda *_: callbacks.keep,
        [np.dtype(float)],
        [(n,)],
        ["z"],
        make_initial_point_fn=callbacks.initial_point,
    )
    # If it blocked, it would swallow Ctrl-C and return part of a chain.
    sampler = nutpie.sample(
        model,
        draws=settings.n_draws,
        tune=settings.n_warmup,
        chains=1,
        cores=1,
        seed=int(rng.integers(2**63)),
        target_accept=settings.target_acceptance or by_default,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        **low_rank_option(nutpie),
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt as interrupt:
        callbacks.error = interrupt
        sampler.cancel()
    except RuntimeError as error:
        callbacks.error = callbacks.error or error
    if callbacks.error:
        raise callbacks.error

    def statistic(name: str) -> FloatArray:
        return np.asarray(trace.sample_stats[name].to_numpy()[0])

    blocked = np.array(callbacks.blocked[-settings.n_draws :])
    measured = {
        "energy": statistic("energy"),
        "n_steps": statistic("n_steps"),
        "diverging": statistic("diverging") & ~blocked,
        "blocked": blocked,
        "cut_off": statistic("maxdepth_reached"),
    }
    u = mode.centre + np.array(callbacks.points[-settings.n_draws :]) @ mode.factor.T
    return Draws(u, -statistic("logp"), measured)
