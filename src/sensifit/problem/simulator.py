"""The way from a problem to the engine, for all code that simulates it or a variant of it."""

from dataclasses import dataclass, replace

from sensifit.arrays import FloatArray, IntArray
from sensifit.engine.native import CompiledProblem, Output
from sensifit.engine.request import SensitivityMethod, SolverSettings
from sensifit.problem.fixing import PartlyFixed
from sensifit.symbolic.estimation_problem import EstimationProblem


@dataclass(frozen=True)
class Simulator:
    """Compiled code with its tolerances. Its methods take linear values of the parameters, and
    raise SimulationError if the integration fails."""

    compiled: CompiledProblem | PartlyFixed
    settings: SolverSettings

    def predictions(self, theta: FloatArray) -> FloatArray:
        """Each measurement's observable in the first row, and its noise level in the second."""
        output = self.compiled.run(
            SensitivityMethod.VALUE, theta, theta, self.settings, predict=True
        )
        return output.predictions

    def sensitivities(self, theta: FloatArray, units: FloatArray) -> Output:
        """The predictions with their derivatives by theta / units."""
        return self.compiled.run(
            SensitivityMethod.FORWARD, theta, units, self.settings, predict=True
        )

    def of(self, estimation: EstimationProblem, columns: IntArray | None = None) -> "Simulator":
        """For a problem that is derived from this one, with the same tolerances."""
        return Simulator(CompiledProblem(estimation, columns), self.settings)

    def predictions_at(self, theta: FloatArray, rows: IntArray, times: FloatArray) -> FloatArray:
        """What the measurements `rows` would observe if they were taken at `times`.

        Generated code does not depend on times, so the cache mostly has it, if `rows` cover all
        experiments.
        """
        compiled = self.compiled
        if isinstance(compiled, PartlyFixed):
            theta, compiled = compiled.free.completed(theta), compiled.whole
        measurements = replace(compiled.estimation.measurements.take(rows), time=times)
        at_times = self.of(replace(compiled.estimation, measurements=measurements))
        return at_times.predictions(theta)[0]
