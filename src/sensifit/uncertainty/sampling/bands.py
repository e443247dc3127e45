"""Bands for `predict` from a posterior's draws.

The model is simulated at each draw, and a band has the quantiles of these curves at each time. A
new measurement follows the mixture of the noise distributions about them. Its quantiles are found
from the mixture's distribution function, so that no more random numbers are needed.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SensifitError, SimulationError
from sensifit.parallel import Executor, Lost
from sensifit.parallel.progress import progress_bar, run_remaining
from sensifit.uncertainty.predictions.band import Band, at_times
from sensifit.uncertainty.predictions.measurement import NewMeasurement
from sensifit.uncertainty.predictions.predictor import Predictor
from sensifit.uncertainty.sampling.posterior import Posterior

# Of more draws than this, evenly spaced ones are taken.
_MOST_DRAWS = 10_000
_BATCH = 100
# Work of fewer seconds is done before worker processes would have started.
_WORTH_WORKERS = 3.0


def posterior_band(
    posterior: Posterior,
    predictor: Predictor,
    level: float,
    executor: Executor,
    progress: bool | None,
) -> Band:
    """Its value is the median of the curves."""
    values = np.concatenate(posterior.array)
    points = predictor.problem.from_linear(values[:: math.ceil(len(values) / _MOST_DRAWS)])
    simulated, failures = _simulations(predictor, points, executor, progress)
    if not len(simulated):
        raise SimulationError(f"The prediction fails at every draw. {failures[0]}")
    remarks = [f"The band is only as good as the draws. {one}" for one in posterior.doubts[:1]]
    if failures:
        remarks.append(
            f"The prediction fails at {len(failures)} of {len(points)} draws. The band leaves them "
            f"out, and so may be too narrow. One cause: {failures[0]}"
        )
    tails = [(1 - level) / 2, (1 + level) / 2]
    with np.errstate(invalid="ignore"):
        value, *edges = np.quantile(simulated[:, 0], [0.5, *tails], axis=0)
    band = Band(value, edges[0], edges[1], remarks)
    for curve, part in zip(predictor.curves, predictor.slices, strict=True):
        is_defined = np.isfinite(simulated[:, :, part]).all(axis=1)
        if predictor.noise:
            y, sigma = simulated[:, 0, part], simulated[:, 1, part]
            measurement = NewMeasurement(curve.output)
            for edge, tail in zip(edges, tails, strict=True):
                edge[part] = measurement.rounded(measurement.mixture_quantile(y, sigma, tail))
        has_no_band = ~is_defined.all(axis=0)
        band.lower[part][has_no_band], band.upper[part][has_no_band] = -np.inf, np.inf
        if (is_partly := np.asarray(has_no_band & is_defined.any(axis=0))).any():
            remarks.append(
                f"{curve.output.id!r} has no band {at_times(curve, is_partly)}, since it is not a "
                "finite number for some of the draws."
            )
    return band


@dataclass(frozen=True)
class _Batches:
    predictor: Predictor
    points: FloatArray

    def __call__(self, first: int) -> list[FloatArray | str]:
        """For each point of the batch its curves, or why there are none."""
        found: list[FloatArray | str] = []
        for x in self.points[first : first + _BATCH]:
            try:
                found.append(self.predictor.values(x))
            except SimulationError as error:
                found.append(str(error))
        return found


def _simulations(
    predictor: Predictor, points: FloatArray, executor: Executor, progress: bool | None
) -> tuple[FloatArray, list[str]]:
    """The predictor's values at the points that have any, and why the others have none."""
    for x in points[:_BATCH]:
        try:
            predictor.calibrated_values(x)
            break
        except SimulationError:
            continue
    batches, firsts = _Batches(predictor, points), range(0, len(points), _BATCH)
    began = time.perf_counter()
    answers = {0: batches(0)}
    if (time.perf_counter() - began) * len(firsts) < _WORTH_WORKERS:
        executor = Executor(workers=1)

    def keep(first: int, answer: list[FloatArray | str] | Lost) -> None:
        if isinstance(answer, Lost):
            raise SensifitError(f"The draws cannot be simulated. {answer.reason}") from answer.error
        answers[first] = answer

    with progress_bar(progress, "batch", total=len(firsts), initial=1) as bar:
        run_remaining(executor, batches, firsts[1:], keep, bar)
    outcomes = [one for first in firsts for one in answers[first]]
    curves = np.array([one for one in outcomes if not isinstance(one, str)])
    return curves, [one for one in outcomes if isinstance(one, str)]
