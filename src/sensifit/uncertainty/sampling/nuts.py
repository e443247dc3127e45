"""The No-U-Turn sampler (Hoffman and Gelman 2014), as nutpie has it.

It moves in the standardised coordinates of the mode at which it begins. So its mass matrix starts
from the Fisher information, and the warm-up has only to learn where the posterior differs from it.
"""

from typing import Any

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.uncertainty.sampling.density import PosteriorDensity
from sensifit.uncertainty.sampling.draws import Draws
from sensifit.uncertainty.sampling.libraries import library, low_rank_option
from sensifit.uncertainty.sampling.modes import Mode
from sensifit.uncertainty.sampling.records import ChainSettings


def run_nuts(
    density: PosteriorDensity, modes: list[Mode], settings: ChainSettings, rng: np.random.Generator
) -> Draws:
    """It begins at the first of the `modes`."""
    nutpie, mode = library("nutpie"), modes[0]
    n, n_blocked = len(mode.centre), 0
    points: list[FloatArray] = []
    is_blocked: list[bool] = []

    def log_density(z: FloatArray) -> tuple[float, FloatArray]:
        nonlocal n_blocked
        found = density.evaluate(mode.centre + mode.factor @ z)
        if found.failure:
            # nutpie ends the trajectory there, and draws from the part before.
            n_blocked += 1
            return -np.inf, np.zeros(n)
        return -found.value, -(found.gradient @ mode.factor)

    def keep(z: FloatArray) -> dict[str, Any]:
        """nutpie calls it with each draw."""
        nonlocal n_blocked
        points.append(z.copy())
        is_blocked.append(n_blocked > 0)
        n_blocked = 0
        return {"z": points[-1]}

    model = library("nutpie.compiled_pyfunc").from_pyfunc(
        n,
        lambda: log_density,
        lambda *_: keep,
        [np.dtype(float)],
        [(n,)],
        ["z"],
        make_initial_point_fn=lambda _: mode.standardised(mode.draw(density, rng)),
    )
    # If it blocked, it would swallow Ctrl-C and return part of a chain.
    sampler = nutpie.sample(
        model,
        draws=settings.n_draws,
        tune=settings.n_warmup,
        chains=1,
        cores=1,
        seed=int(rng.integers(2**63)),
        target_accept=settings.target_acceptance,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        **low_rank_option(nutpie),
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise

    def statistic(name: str) -> FloatArray:
        return np.asarray(trace.sample_stats[name].to_numpy()[0])

    blocked = np.array(is_blocked[-settings.n_draws :])
    measured = {
        "energy": statistic("energy"),
        "n_steps": statistic("n_steps"),
        "diverging": statistic("diverging") & ~blocked,
        "blocked": blocked,
        "cut_off": statistic("maxdepth_reached"),
    }
    u = mode.centre + np.array(points[-settings.n_draws :]) @ mode.factor.T
    return Draws(u, -statistic("logp"), measured)
