"""The No-U-Turn sampler (Hoffman and Gelman 2014), as nutpie has it.

It moves in the standardised coordinates of the mode at which it begins. So its mass matrix starts
from the Fisher information, and the warm-up has only to learn where the posterior differs from it.
Unless the posterior is nearly normal, the first half of the warm-up then gives a better frame.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.uncertainty.sampling.density import PosteriorDensity
from sensifit.uncertainty.sampling.draws import Draws
from sensifit.uncertainty.sampling.frames import Frame
from sensifit.uncertainty.sampling.libraries import library, low_rank_option
from sensifit.uncertainty.sampling.modes import Mode
from sensifit.uncertainty.sampling.records import ChainSettings

# The acceptance rate that the step size is tuned to. For a normal distribution 0.65 costs the
# fewest gradients (Beskos et al. 2013). Any other needs shorter steps where it is most curved.
_ACCEPTANCE_IF_NORMAL, _ACCEPTANCE = 0.65, 0.8
# A shorter warm-up is not divided.
_LEAST_DIVIDED_WARMUP = 100


class _Callbacks:
    """What nutpie calls from a thread of its own, with the frame's coordinates z."""

    def __init__(self, density: PosteriorDensity, frame: Frame) -> None:
        self._density, self._frame = density, frame
        self.points: list[FloatArray] = []
        #: Whether each draw's trajectory met a point without density.
        self.blocked: list[bool] = []
        self._is_blocked = False
        #: An exception would make nutpie panic. So it is kept here, and from then on the density
        #: plunges with each call. Every trajectory then diverges at once, and the chain ends soon.
        self.error: BaseException | None = None
        self._plunge = itertools.count(-1e30, -1e29)

    def log_density(self, z: FloatArray) -> tuple[float, FloatArray]:
        if self.error is None:
            try:
                return self._evaluated(z)
            except Exception as error:
                self.error = error
        return next(self._plunge), np.ones(len(z))

    def _evaluated(self, z: FloatArray) -> tuple[float, FloatArray]:
        u, derivatives, log_derivatives = self._frame.at(z)
        found = self._density.evaluate(u)
        if found.failure:
            # nutpie ends the trajectory here, and draws from the part before.
            self._is_blocked = True
            return -np.inf, np.zeros(len(z))
        gradient = (log_derivatives - found.gradient * derivatives) @ self._frame.factor
        return float(np.log(derivatives).sum()) - found.value, gradient

    def keep(self, z: FloatArray) -> dict[str, FloatArray]:
        self.points.append(z.copy())
        self.blocked.append(self._is_blocked)
        self._is_blocked = False
        return {"z": self.points[-1]}


def run_nuts(
    density: PosteriorDensity, modes: list[Mode], settings: ChainSettings, rng: np.random.Generator
) -> Draws:
    """It begins at the first of the `modes`."""
    mode, n_warmup = modes[0], settings.n_warmup
    is_normal = mode.is_nearly_normal(density, rng)
    acceptance = settings.target_acceptance or (_ACCEPTANCE_IF_NORMAL if is_normal else _ACCEPTANCE)
    run = partial(_run, density, acceptance, rng)
    frame = Frame(mode.centre, mode.factor, mode.inverse_factor)
    start: Callable[[], FloatArray] = partial(mode.draw, density, rng)
    if not is_normal and n_warmup >= _LEAST_DIVIDED_WARMUP:
        n_first = n_warmup // 2
        u = run(frame, start, n_first - 1, 1)[1][n_first // 6 :]
        gradients = np.array([density.evaluate(point).gradient for point in u])
        if np.isfinite(gradients).all():
            frame = Frame.fitted(u, gradients) or frame
            start = u[-1].copy
        n_warmup -= n_first
    return run(frame, start, n_warmup, settings.n_draws)[0]


def _run(
    density: PosteriorDensity,
    acceptance: float,
    rng: np.random.Generator,
    frame: Frame,
    start: Callable[[], FloatArray],
    n_warmup: int,
    n_draws: int,
) -> tuple[Draws, FloatArray]:
    """The draws after the warm-up, and the u of all."""
    nutpie, n, callbacks = library("nutpie"), len(frame.centre), _Callbacks(density, frame)
    model = library("nutpie.compiled_pyfunc").from_pyfunc(
        n,
        lambda: callbacks.log_density,
        lambda *_: callbacks.keep,
        [np.dtype(float)],
        [(n,)],
        ["z"],
        make_initial_point_fn=lambda _: frame.of(start()),
    )
    # If it blocked, it would swallow Ctrl-C and return part of a chain.
    sampler = nutpie.sample(
        model,
        draws=n_draws,
        tune=n_warmup,
        chains=1,
        cores=1,
        seed=int(rng.integers(2**63)),
        target_accept=acceptance,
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

    blocked = np.array(callbacks.blocked[-n_draws:])
    measured = {
        "energy": statistic("energy"),
        "n_steps": statistic("n_steps"),
        "diverging": statistic("diverging") & ~blocked,
        "blocked": blocked,
        "cut_off": statistic("maxdepth_reached"),
    }
    u, derivatives, _ = frame.at(np.array(callbacks.points))
    log_volumes = np.log(np.broadcast_to(derivatives, u.shape)[-n_draws:]).sum(axis=1)
    return Draws(u[-n_draws:], log_volumes - statistic("logp"), measured), u
