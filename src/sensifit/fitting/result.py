"""The result of a fit."""

import math
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sensifit.arrays import FloatArray
from sensifit.display import notebook_html
from sensifit.errors import InputError, SensifitError
from sensifit.fitting.accuracy import accuracy_remarks, stages_of
from sensifit.fitting.criteria import Criteria
from sensifit.fitting.local_run import Outcome
from sensifit.fitting.methods import WorkDone, search_method
from sensifit.fitting.optima import (
    Basin,
    Landscape,
    constraint_texts,
    is_one_point,
    levels,
    remarks_on,
)
from sensifit.fitting.summary import (
    SAME_OPTIMUM,
    Caution,
    SearchRemarks,
    account_of,
    evidence_of,
    why_nothing_was_found,
)
from sensifit.optimize.step_back import StepKind
from sensifit.optimize.trace import Iteration, trace_statistics
from sensifit.results import ResultStore

if TYPE_CHECKING:
    from sensifit.problem import Problem
    from sensifit.verdict import Verdict

_COLUMNS = (
    "start",
    "value",
    "status",
    "n_iterations",
    "n_gradients",
    "n_values",
    "n_products",
    "seconds",
    "cpu_seconds",
    "message",
)


class FitResult:
    """The starts of a fit, best first. Printing it gives a summary.

    `fit` and `read_result` make one.

    Examples:
        >>> bool(result.value == result.starts["value"].min())
        True
    """

    def __init__(
        self, store: ResultStore, problem: "Problem | None" = None, interrupted: bool = False
    ) -> None:
        #: Its tables. They are no part of the stable interface.
        self.store = store
        self._problem = problem
        #: Whether Ctrl-C ended the call that returned this result.
        self.interrupted = interrupted
        self.parameter_ids = tuple(parameter.id for parameter in store.parameters)
        self._stages = stages_of(store)
        self._by_number = self._stages[-1].outcomes
        self._outcomes = sorted(self._by_number.values(), key=lambda one: (one.value, one.start))
        self._judged: tuple[int, Verdict] | None = None

    @property
    def value(self) -> float:
        """The lowest value of the objective that a start reached.

        Returns:
            `result.problem.value(result.x)`, or `inf` if no start gave a value.

        Examples:
            >>> round(result.value, 1)
            42.8
        """
        return self._outcomes[0].value if self._outcomes else math.inf

    @property
    def x(self) -> FloatArray:
        """The best parameters on the estimation scale.

        Returns:
            An array in the order of `parameter_ids`.

        Raises:
            SensifitError: If no start has a finite value.

        Examples:
            >>> result.x.shape
            (6,)
        """
        return self._best.x.copy()

    @property
    def parameters(self) -> pd.Series:
        """The best parameters on the linear scale.

        Returns:
            A Series by parameter id.

        Raises:
            SensifitError: If no start has a finite value.

        Examples:
            >>> print(f"{result.parameters['p1']:.1e}")
            5.9e-05
        """
        index = pd.Index(self.parameter_ids, name="parameterId")
        return pd.Series(self._best.parameters, index=index, name="estimate", copy=True)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Of fits to the same data, the lowest is preferred.

        It is twice the negative log-likelihood at the best parameters, without priors, plus twice
        the number k of estimated parameters. Scales, offsets and sigmas count, also if they were
        solved for in closed form. Fixed parameters do not, and each equality constraint takes one
        away.

        Returns:
            The criterion, or `inf` if no start gave a value.

        Examples:
            >>> round(result.aic - 2 * result.value)
            12
        """
        return self.criteria.aic

    @property
    def aicc(self) -> float:
        """`aic` plus 2 k (k + 1) / (n - k - 1), a correction for a small number n of measurements.

        Returns:
            The criterion. It is `inf` if n is at most k + 1, or if no start gave a value.

        Examples:
            >>> round(result.aicc - result.aic, 2)
            2.55
        """
        return self.criteria.aicc

    @property
    def bic(self) -> float:
        """The Bayesian information criterion: as `aic`, with a penalty of k log(n) in place of 2 k.

        Censored values count among the n measurements.

        Returns:
            The criterion, or `inf` if no start gave a value.

        Examples:
            >>> round(result.bic - 2 * result.value, 2)
            22.13
        """
        return self.criteria.bic

    @cached_property
    def criteria(self) -> Criteria:
        """The criteria with what they are made of. It is no part of the stable interface."""
        problem = self.problem
        if not math.isfinite(self.value):
            return Criteria(math.inf, len(self.parameter_ids), problem.n_measurements)
        return Criteria.at(problem, self.x, self.value, constraint_texts(self.settings))

    @cached_property
    def starts(self) -> pd.DataFrame:
        """What came of each start.

        Returns:
            A row for each start, best first. It has the number of the `start`, its `value` and
                `status`, its counts of evaluations, its seconds and a `message`, and then a column
                for each parameter on the linear scale.

        Examples:
            >>> list(result.starts.columns[:3])
            ['start', 'value', 'status']
        """
        table = {name: [getattr(one, name) for one in self._outcomes] for name in _COLUMNS}
        return self._with_parameters(table, self._stacked("parameters"))

    @cached_property
    def optima(self) -> pd.DataFrame:
        """The distinct local optima at which starts have ended.

        Ends whose values are within 0.05 are one optimum, unless a ridge lies between them. So a
        flat valley has one row. Finding that out evaluates the problem a few times for each start.

        Returns:
            A row for each optimum, best first: its `value`, `times_found`, and a column for each
                parameter on the linear scale.

        Examples:
            >>> list(result.optima.columns[:2])
            ['value', 'times_found']
        """
        others = (one for level in self._levels[1:] for one in self._optima_at(level))
        optima = sorted([*self._best_optima, *others], key=lambda one: one.best.value)
        table = {
            "value": np.array([one.best.value for one in optima], float),
            "times_found": np.array([len(one.ends) for one in optima], int),
        }
        shape = (len(optima), len(self.parameter_ids))
        rows = np.reshape([one.best.parameters for one in optima], shape)
        return self._with_parameters(table, rows)

    @property
    def start_points(self) -> FloatArray:
        """Where each start began.

        Returns:
            An array on the estimation scale, with a row for each row of `starts`.

        Examples:
            >>> result.start_points.shape == (len(result.starts), 6)
            True
        """
        return self._stacked("x0")

    @property
    def end_points(self) -> FloatArray:
        """Where each start ended.

        Returns:
            An array on the estimation scale, with a row for each row of `starts`.

        Examples:
            >>> np.array_equal(result.end_points[0], result.x)
            True
        """
        return self._stacked("x")

    @property
    def settings(self) -> dict[str, Any]:
        """Everything beside the problem on which the result depends.

        Returns:
            The method, the seed and the optimiser's options, by name.

        Examples:
            >>> result.settings["method"]
            'multistart'
        """
        return self.store.settings

    @cached_property
    def problem(self) -> "Problem":
        """The problem that was fitted. A result file holds it, and it is loaded on first use.

        Returns:
            The problem, with tighter tolerances than it was given with if the fit needed them.

        Raises:
            InputError: If the files that a saved result holds cannot be loaded.

        Examples:
            >>> result.problem.n_measurements
            40
        """
        return self._stages[-1].problem(self._problem or self.store.load_problem())

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """How the best value fell as the work went on.

        Returns:
            A row for each start, and for each batch of points that a scatter search tried. It has
                the best `value` so far, and the running totals `n_values`, `n_gradients` and
                `seconds`.

        Examples:
            >>> result.convergence["value"].is_monotonic_decreasing
            True
        """
        return self.work.assign(value=self.work["value"].cummin())

    @cached_property
    def work(self) -> pd.DataFrame:
        """`convergence` with each row's own value. It is no part of the stable interface."""
        # The order is the one in which the work was planned, so it does not depend on the workers.
        # Starts with negative numbers come at the end of a fit, and count downwards.
        efforts = [
            WorkDone(
                n if n >= 0 else math.inf, one.n_values, one.n_gradients, one.seconds, one.value
            )
            for n, one in sorted(self._by_number.items(), key=lambda item: abs(item[0]))
        ]
        for other in search_method(self.settings.get("method")).other_work(self.store):
            # A value from looser tolerances than those of the starts may be too low.
            is_loose = self._stages[-1].tightening and other.value < self.value
            efforts.append(other._replace(value=math.inf) if is_loose else other)
        table = pd.DataFrame(sorted(efforts, key=lambda one: one.order), columns=WorkDone._fields)
        return table.drop(columns=["order", "value"]).cumsum().assign(value=table["value"])

    def times_found(self, within: float = SAME_OPTIMUM) -> int:
        """Counts the starts that reached the best value.

        Args:
            within: How far above the best value a start may have ended.

        Returns:
            The number of starts, including the best.

        Examples:
            >>> result.times_found(within=1e9) >= result.times_found() >= 1
            True
        """
        return sum(one.value - self.value <= within for one in self._outcomes)

    def trace(self, start: int | None = None) -> pd.DataFrame:
        """The iterations of one start.

        Args:
            start: Its number in `starts`; by default the best start.

        Returns:
            A row for each iteration: its value, radius and kind of step, and the parameters on the
                linear scale.

        Raises:
            InputError: If the fit was run without `trace=True`, or has no such start.

        Examples:
            >>> traced = sensifit.fit(problem, n_starts=1, seed=0, max_iterations=3, trace=True)
            >>> len(traced.trace())
            3
        """
        self._require_traces()
        outcome = self._best if start is None else self._numbered(start)
        names = [name for name in Iteration._fields if name != "x"]
        if outcome.trace is None:  # it ended before its first step
            nothing = np.empty((0, len(self.parameter_ids)))
            return self._with_parameters({name: [] for name in names}, nothing)
        columns: dict[str, Any] = {name: outcome.trace[name] for name in names}
        columns["step_kind"] = [StepKind(kind).name.lower() for kind in columns["step_kind"]]
        return self._with_parameters(columns, outcome.trace["parameters"]).rename_axis("iteration")

    def trace_statistics(self) -> pd.DataFrame:
        """How often steps were rejected, met a bound, or had a singular matrix, and so on.

        Returns:
            A row for each start that took a step, with the shares of its iterations.

        Raises:
            InputError: If the fit was run without `trace=True`.

        Examples:
            >>> traced = sensifit.fit(problem, n_starts=1, seed=0, max_iterations=3, trace=True)
            >>> "rejected" in traced.trace_statistics()
            True
        """
        self._require_traces()
        rows = {one.start: trace_statistics(one.trace) for one in self._outcomes if one.trace}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("start")

    def remarks(self) -> list[str]:
        """What a reader of the estimates has to know.

        Returns:
            The sentences of the summary.

        Examples:
            >>> any(remark.startswith("Starts:") for remark in result.remarks())
            True
        """
        return [text] if (text := self._without_estimates()) else self._verdict.remarks()

    def search_remarks(self) -> SearchRemarks:
        """The sentences on the search itself. They are no part of the stable interface."""
        account = list(account_of(self._outcomes, self.store, self.interrupted))
        evidence = [
            *accuracy_remarks(self.store, self._stages),
            *evidence_of(self._outcomes, self.store),
            *(sentence for sentence in account if isinstance(sentence, Caution)),
            *self._remarks_on_optima(),
        ]
        return SearchRemarks(evidence, [one for one in account if not isinstance(one, Caution)])

    def summary(self) -> str:
        """The text that `print(result)` shows.

        It says whether the model fits, whether the optimum was found, and which parameters are
        determined. Finding that out costs about two gradients.

        Returns:
            The best value, those three answers, the information criteria, and a table of the
                estimates and their standard errors on the linear scale.

        Examples:
            >>> result.summary()[:16]
            'Best value: 42.7'
        """
        return self._without_estimates() or self._verdict.text()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        if text := self._without_estimates():
            return notebook_html("No estimates", None, [text])
        return self._verdict.html()

    def _without_estimates(self) -> str | None:
        """All that there is to say of a result that has none."""
        if not math.isfinite(self.value):
            return why_nothing_was_found(self._outcomes)
        if not self.parameter_ids:  # a candidate of a model selection may be such
            return f"This model estimates no parameter. Its value is {self.value:.6f}."
        return None

    def export(self, directory: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Writes the best fit as PEtab tables of parameters and simulations.

        Args:
            directory: Where to write them. It is created if need be.
            overwrite: Whether to replace files of the same names.

        Returns:
            The paths of the two files.

        Raises:
            InputError: If the files exist and `overwrite` is not set, or cannot be written.
            SensifitError: If no start has a finite value.

        Examples:
            >>> [path.name for path in result.export("best-fit")]
            ['fitted_parameters.tsv', 'simulations.tsv']
        """
        return self.problem.export(self.x, directory, overwrite=overwrite)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes an HDF5 file for `read_result`, with the problem and any profiles.

        Profiles that are computed afterwards are added to this file.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file that holds anything that this result does not.

        Raises:
            InputError: If the file holds such data and `overwrite` is not set, or is in use.
            SensifitError: If it cannot be written.

        Examples:
            >>> small = sensifit.fit(problem, starts=result.parameters)
            >>> small.save("saved.h5")
            >>> sensifit.read_result("saved.h5").value == small.value
            True
        """
        self.store.save(path, overwrite=overwrite)

    @property
    def _best(self) -> Outcome:
        if not math.isfinite(self.value):
            raise SensifitError(why_nothing_was_found(self._outcomes))
        return self._outcomes[0]

    @property
    def _verdict(self) -> "Verdict":
        # It draws on standard errors and profiles, which in turn work on a result.
        from sensifit.verdict import Verdict

        n_rows = sum(map(len, self.store.contents.tables.values()))  # profiles may have been added
        if self._judged is None or self._judged[0] != n_rows:
            self._judged = (n_rows, Verdict(self))
        return self._judged[1]

    @cached_property
    def _levels(self) -> list[list[Outcome]]:
        return levels(self._outcomes)

    @cached_property
    def _best_optima(self) -> list[Basin]:
        return self._optima_at(self._levels[0]) if self._levels else []

    def _optima_at(self, level: list[Outcome]) -> list[Basin]:
        parameters = self.store.parameters
        if is_one_point(level, parameters):  # a saved problem need not be compiled for this
            return [Basin(level)]
        return Landscape(self.problem, parameters, constraint_texts(self.settings)).optima(level)

    def _remarks_on_optima(self) -> list[str]:
        try:
            return list(remarks_on(self._best_optima, self.store.parameters))
        except SensifitError as error:
            return [
                "The starts that reached the best value differ in their parameters. Whether they "
                f"are separate optima is not known, since the problem cannot be evaluated: {error}"
            ]

    def _numbered(self, start: int) -> Outcome:
        if start not in self._by_number:
            raise InputError(f"There is no start {start!r}: see the column 'start' of `starts`.")
        return self._by_number[start]

    def _require_traces(self) -> None:
        if not self.settings.get("optimizer", {}).get("trace"):
            raise InputError("This fit has no traces. Fit with trace=True to record them.")

    def _stacked(self, name: str) -> FloatArray:
        rows = [getattr(outcome, name) for outcome in self._outcomes]
        return np.array(rows, dtype=float).reshape(len(rows), len(self.parameter_ids))

    def _with_parameters(self, table: dict[str, Any], parameters: FloatArray) -> pd.DataFrame:
        labels = [f"{name} (parameter)" if name in table else name for name in self.parameter_ids]
        return pd.DataFrame(table | dict(zip(labels, parameters.T, strict=True)))


def read_result(path: str | os.PathLike[str]) -> FitResult:
    """Reads what `fit(output=)` or `FitResult.save` wrote, also while a run is writing it.

    Args:
        path: The HDF5 file.

    Returns:
        The result, with every start that has been saved.

    Raises:
        InputError: If the file is missing, damaged, of a later format, or not a result.

    Examples:
        >>> _ = sensifit.fit(problem, n_starts=2, seed=0, workers=1, output="two.h5")
        >>> len(sensifit.read_result("two.h5").starts)
        2
    """
    return FitResult(ResultStore.read(path))
