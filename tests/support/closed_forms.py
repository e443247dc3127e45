"""Problems whose solutions are known in closed form, one for each way in which models go wrong.

mpmath differentiates the closed form in high precision, so the expected values owe nothing to the
engine.
"""

import math
from dataclasses import dataclass, field

import mpmath
import numpy as np
import sympy as sp

from support.problems import write_problem

TIME = sp.Symbol("t")
PREEQUILIBRATED = {"preequilibrationConditionId": "pre"}


@dataclass
class Case:
    #: Nominal values. Every second parameter is estimated on the log10 scale, if the format can.
    estimate: dict
    #: Arguments of `write_problem`.
    model: dict
    #: Of the observable, in sympy's syntax. `p0`, `p1`, ... are the parameters, and `t` is time.
    solution: str
    times: tuple = (0, 0.5, 1.25, 2, 3)
    observable: str = "x"
    noise: str = "0.5"
    #: In sympy's syntax, where `y` is the observable; by default `noise` itself.
    noise_solution: str | None = None
    #: The observable at steady state.
    limit: str | None = None
    observable_columns: dict = field(default_factory=dict)
    measurement_columns: dict = field(default_factory=dict)

    def data(self):
        return [1.3 + 0.7 * math.sin(3 * i) for i in range(len(self.times))]

    def is_logarithmic(self, position):
        return position % 2 == 1 and self.model.get("version") != 2

    def write(self, directory):
        estimate = {
            name: {"nominalValue": value, "parameterScale": "log10"}
            if self.is_logarithmic(i)
            else value
            for i, (name, value) in enumerate(self.estimate.items())
        }
        columns = {"observableFormula": self.observable, "noiseFormula": self.noise}
        return write_problem(
            directory,
            estimate=estimate,
            observables={"obs": columns | self.observable_columns},
            measurements=[
                ("obs", time, value, self.measurement_columns)
                for time, value in zip(self.times, self.data(), strict=True)
            ],
            **self.model,
        )

    def expected(self):
        """The value, gradient and Hessian at the nominal point, on the estimation scale."""
        p = sp.symbols(f"p:{len(self.estimate)}")
        nominal = dict(zip(p, self.estimate.values(), strict=True))
        total = sum(
            self._term(time, datum, nominal)
            for time, datum in zip(self.times, self.data(), strict=True)
        )
        of_linear = sp.lambdify(p, total, "mpmath")
        logs = [self.is_logarithmic(i) for i in range(len(p))]
        x = [math.log10(v) if log else v for v, log in zip(nominal.values(), logs, strict=True)]

        def objective(*x):
            return of_linear(*(10**v if log else v for v, log in zip(x, logs, strict=True)))

        def derivative(*by):
            return float(mpmath.diff(objective, x, [by.count(i) for i in range(len(x))]))

        indices = range(len(x))
        hessian = [[derivative(i, j) for j in indices] for i in indices]
        return derivative(), np.array([derivative(i) for i in indices]), np.array(hessian)

    def _term(self, time, datum, nominal):
        y = (
            sp.sympify(self.limit)
            if time == math.inf
            else sp.sympify(self.solution).subs(TIME, time)
        )
        y = y.replace(sp.Piecewise, lambda *pieces: next(e for e, c in pieces if c.subs(nominal)))
        sigma = sp.sympify(self.noise_solution or self.noise).subs("y", y)
        base = {"log": 1, "log10": math.log(10)}.get(
            self.observable_columns.get("observableTransformation")
        )
        r = (sp.log(y / datum) / base if base else y - datum) / sigma
        jacobian = math.log(datum * base) if base else 0
        if self.observable_columns.get("noiseDistribution") == "laplace":
            return sp.sign(r.subs(nominal)) * r + sp.log(2 * sigma) + jacobian
        return r**2 / 2 + sp.log(math.sqrt(2 * math.pi) * sigma) + jacobian


def ode(estimate, rates, solution, *, initial=None, model=None, **more):
    """States start at 0 unless `initial` has a formula."""
    described = {
        "species": dict.fromkeys(rates, 0),
        "parameters": dict.fromkeys(estimate, 1),
        "rate_rules": rates,
        "initial_assignments": initial or {},
    }
    return Case(estimate, described | (model or {}), solution, **more)


def events(*triggers_and_assignments, **attributes):
    listed = [{"trigger": t, "assignments": a} | attributes for t, a in triggers_and_assignments]
    return {"events": listed}


def decay(**more):
    solution = more.pop("solution", "p0 * exp(-p1 * t)")
    estimate = {"a": 2.0, "k": 0.7} | more.pop("estimate", {})
    return ode(estimate, {"x": "-k * x"}, solution, initial={"x": "a"}, **more)


def ladder(more_reactions, limit, observable):
    """45 states in a row, which are too many for the dense equations of a steady state."""
    steps = [(f"x{i} -> x{i + 1}", f"up * enzyme * x{i} - down * x{i + 1}") for i in range(44)]
    others = dict.fromkeys(["inhibitor", "bound", "lost", "won"], 0) | {"enzyme": 1}
    described = {
        "species": {f"x{i}": 0 for i in range(45)} | others,
        "parameters": dict.fromkeys(["up", "down", "total"], 1),
        "reactions": steps + more_reactions,
        "initial_assignments": {"x2": "total"},
    }
    estimate = {"up": 1.1, "down": 1.3, "total": 20.0}
    return Case(estimate, described, "0", times=(math.inf,), observable=observable, limit=limit)


def exchange(estimate, solution, *, initial, conditions, model=None, **more):
    """x <-> z, whose Jacobian is singular. The condition sets the forward rate constant."""
    described = {
        "species": {"x": 0, "z": 0},
        "parameters": dict.fromkeys([*estimate, "forward"], 1),
        "reactions": [("x -> z", "forward * x - back * z")],
        "initial_assignments": initial,
        "conditions": conditions,
    }
    return Case(estimate, described | (model or {}), solution, **more)


_EXCHANGE = {"k_pre": 0.4, "back": 0.9, "k_main": 1.6, "total": 2.5}
_RELAXATION = "p3 * p1 / (p2 + p1) + p3 * (p1 / (p0 + p1) - p1 / (p2 + p1)) * exp(-(p2 + p1) * t)"
_TWO_CONDITIONS = {"main": {"forward": "k_main"}, "pre": {"forward": "k_pre"}}
_CROSSING = "(log(p0 / p2) / p1)"

CASES = {
    "ids that are words of C, Python or sympy": Case(
        {"lambda": 0.7, "gamma": 2.0, "double": 1.3, "E": 0.4},
        {
            "species": {"y0": 0, "t": 0},
            "parameters": dict.fromkeys(["lambda", "gamma", "double", "E", "flux_r1"], 3),
            "reactions": [("y0 -> t", "lambda * y0")],
            "initial_assignments": {"y0": "gamma"},
        },
        "p2 * p1 * (1 - exp(-p0 * t)) + 3 * p3",
        observable="double * t + flux_r1 * E",
    ),
    "a smooth pulse at the start that is far shorter than the experiment": ode(
        {"a": 1.5, "w": 0.8},
        {"x": "a * 1e16 * time * exp(-1e8 * time / w)"},
        "1 + p0 * p1**2",
        initial={"x": "1"},
        times=(50, 125, 300),
    ),
    "a power of a state that starts at zero": ode(
        {"k": 0.8, "n": 2.5},
        {"u": "k", "x": "u^n"},
        "p0**p1 * t**(p1 + 1) / (p1 + 1)",
        times=(0.5, 1.25, 2),
    ),
    "a square root at zero": ode(
        {"k": 0.8}, {"u": "k", "x": "sqrt(u)"}, "2 * sqrt(p0) * t**1.5 / 3"
    ),
    "a Hill term at zero": ode(
        {"k": 0.8, "n": 0.7, "K": 1.1},
        {"x": "k"},
        "Piecewise((0, t <= 0), ((p0 * t)**p1 / (p2**p1 + (p0 * t)**p1), True))",
        observable="x^n / (K^n + x^n)",
    ),
    "a Hill term of a dose of zero": ode(
        {"k": 0.8, "n": 0.7},
        {"x": "k + dose^n / (k^n + dose^n)"},
        "p0 * t",
        model={"parameters": {"k": 1, "n": 1, "dose": 0}},
    ),
    "chained initial assignments and a boundary species": Case(
        {"a": 1.2, "k": 0.6},
        {
            "species": {"x": 0, "source": {"initialConcentration": 0, "boundaryCondition": True}},
            "parameters": {"a": 1, "k": 1, "b": 0, "c": 0},
            "initial_assignments": {"x": "c + source", "c": "b * k", "b": "a^2", "source": "3 * b"},
            "reactions": [("source -> x", "c * source")],
        },
        "p0**2 * p1 + 3 * p0**2 + 3 * p0**4 * p1 * t",
    ),
    "an estimated volume": Case(
        {"k": 0.6, "size": 2.5},
        {
            "compartments": {"cell": 1, "nucleus": 1},
            "species": {"z": 1, "x": {"initialAmount": 1, "compartment": "nucleus"}},
            "parameters": {"k": 1},
            "reactions": [("z -> x", "k * z")],
            "conditions": {"c": {"nucleus": "size"}},
        },
        "(2 - exp(-p0 * t)) / p1",
    ),
    "an estimated switch time": ode(
        {"k": 0.7, "T": 0.9, "u": 1.5},
        {"x": "piecewise(u, time > T, 0) - k * x"},
        "Piecewise((0, t < p1), (p2 / p0 * (1 - exp(-p0 * (t - p1))), True))",
    ),
    "a switch time that is a quotient": ode(
        {"k": 0.7, "T": 0.9},
        {"x": "piecewise(time, k * time >= T, 1)"},
        "Piecewise((t, t < p1 / p0), (p1 / p0 + (t**2 - (p1 / p0)**2) / 2, True))",
    ),
    "two inputs with the same estimated switch time": ode(
        {"S": 1.0, "T": 1.0},
        {"x": "piecewise(2, time >= S, 0) + piecewise(time, time > T, 0)"},
        "Piecewise((0, t < 1), (2 * (t - p0) + (t**2 - p1**2) / 2, True))",
    ),
    "a pulse far shorter than a step": ode(
        {"T": 0.9, "w": 1e-4},
        {"x": "piecewise(1e4 * time, time > T && time < T + w, 0)"},
        "Piecewise((0, t < p0), (1e4 * (p0 * p1 + p1**2 / 2), True))",
    ),
    "a pulse whose condition is not linear in time": ode(
        {"T": 0.9, "w": 0.01},
        {"x": "piecewise(100 * time, (time - T)^2 < w^2, 0)"},
        "Piecewise((0, t < p0), (200 * p0 * p1, True))",
    ),
    "periodic pulses while the state rests": ode(
        {"c": 0.99, "w": 10.0},
        {"x": "piecewise(1, sin(w * time) > c, 0)"},
        "ceiling(10 * t / (2 * pi)) * 2 * acos(p0) / p1",
        times=(1, 3, 60),
    ),
    "a staircase": ode(
        {"P": 0.45},
        {"x": "floor(time / P)"},
        "floor(t / 0.45) * t - p0 * floor(t / 0.45) * (floor(t / 0.45) + 1) / 2",
    ),
    "a kink in the rate": ode(
        {"a": 2.0, "k": 0.7, "c": 1.0},
        {"x": "-k * max(x, c)"},
        f"Piecewise((p0 * exp(-p1 * t), t < {_CROSSING}),"
        f" (p2 - p1 * p2 * (t - {_CROSSING}), True))",
        initial={"x": "a"},
    ),
    "a square root that a switch guards": ode(
        {"a": 1.1, "k": 0.7},
        {"u": "-1", "x": "piecewise(k * u^2.5, u > 0, 0)"},
        "Piecewise((p1 * (p0**3.5 - (p0 - t)**3.5) / 3.5, t < p0), (p1 * p0**3.5 / 3.5, True))",
        initial={"u": "a"},
        times=(0.5, 2),
    ),
    "an event that a state triggers": decay(
        estimate={"c": 1.0, "d": 3.0},
        model=events(("x < c", {"x": "x + d * time"})),
        solution=f"Piecewise((p0 * exp(-p1 * t), t < {_CROSSING}),"
        f" ((p2 + p3 * {_CROSSING}) * exp(-p1 * (t - {_CROSSING})), True))",
        times=(0.5, 1.25, 2),
    ),
    "two events at once": decay(
        estimate={"T": 0.9, "d": 1.5},
        model={
            "events": [
                {
                    "trigger": "time >= T",
                    "assignments": {"x": "x + d"},
                    "priority": 1,
                    "values_from_trigger_time": False,
                },
                {
                    "trigger": "time >= T",
                    "assignments": {"x": "x * x"},
                    "priority": 2,
                    "values_from_trigger_time": False,
                },
            ]
        },
        solution="Piecewise((p0 * exp(-p1 * t), t < p2),"
        " ((p0**2 * exp(-2 * p1 * p2) + p3) * exp(-p1 * (t - p2)), True))",
    ),
    "an event at the start": decay(
        model=events(("time >= 0", {"x": "x * k"}), initial_value=False),
        solution="p0 * p1 * exp(-p1 * t)",
    ),
    "events on measurement times": decay(
        model=events(("time >= 0.5", {"x": "x * k"}), ("time > 2", {"x": "x * a"})),
        solution="p0 * exp(-p1 * t) * Piecewise((1, t < 0.5), (p1, t <= 2), (p1 * p0, True))",
    ),
    "an event that moves a piecewise threshold": ode(
        {"T": 0.3, "d": 0.8},
        {"x": "piecewise(time, time > limit, 0)"},
        "Piecewise((0, t < p0 + p1), ((t**2 - (p0 + p1)**2) / 2, True))",
        model={"parameters": {"T": 1, "d": 1, "limit": 100}}
        | events(("time >= T", {"limit": "time + d"})),
    ),
    "an event that moves a threshold past the state": ode(
        {"T": 0.8},
        {"u": "1", "x": "piecewise(u, u > limit, 0)"},
        "Piecewise((0, t < p0), ((t**2 - p0**2) / 2, True))",
        model={"parameters": {"T": 1, "limit": 100}} | events(("time >= T", {"limit": "0"})),
    ),
    "a delayed event with values from its trigger time": decay(
        estimate={"c": 1.0, "d": 0.6},
        model=events(("x < c", {"x": "x * time + 9"}), delay="d * x"),
        solution=f"Piecewise((p0 * exp(-p1 * t), t < {_CROSSING} + p3 * p2),"
        f" ((p2 * {_CROSSING} + 9) * exp(-p1 * (t - {_CROSSING} - p3 * p2)), True))",
    ),
    "a cascade of events": decay(
        estimate={"T": 0.9},
        model=events(("time >= T", {"x": "x + 10"}), ("x > 5", {"x": "x * time / 4"})),
        solution="Piecewise((p0 * exp(-p1 * t), t < p2),"
        " ((p0 * exp(-p1 * p2) + 10) * p2 / 4 * exp(-p1 * (t - p2)), True))",
    ),
    "pre-equilibration with a conserved sum": exchange(
        _EXCHANGE,
        _RELAXATION,
        initial={"x": "total"},
        conditions=_TWO_CONDITIONS,
        measurement_columns=PREEQUILIBRATED,
    ),
    "a start that is already at steady state": exchange(
        {"k_pre": 0.9, "back": 0.9, "k_main": 1.6, "total": 2.5},
        _RELAXATION,
        initial={"x": "total / 2", "z": "total / 2"},
        conditions=_TWO_CONDITIONS,
        measurement_columns=PREEQUILIBRATED,
    ),
    "a start at steady state in a model with an event": exchange(
        {"k_pre": 0.9, "back": 0.9, "k_main": 1.6, "total": 2.5},
        _RELAXATION,
        initial={"x": "total / 2", "z": "total / 2"},
        conditions=_TWO_CONDITIONS,
        model=events(("x > 100", {"x": "0"})),
        measurement_columns=PREEQUILIBRATED,
    ),
    "pre-equilibration with partial re-initialisation, and steady-state data": exchange(
        {"k_pre": 0.4, "back": 0.9, "fresh": 1.6, "total": 2.5},
        "Piecewise((p3 * p1 / (p0 + p1), t <= 0))",
        limit="(p3 * p1 / (p0 + p1) + p2) * p1 / (2 + p1)",
        times=(0, math.inf),
        initial={"x": "total"},
        conditions={"main": {"forward": 2, "z": "fresh"}, "pre": {"forward": "k_pre", "z": 0}},
        measurement_columns=PREEQUILIBRATED,
    ),
    "a steady state that depends on the path": ode(
        {"k": 0.8, "m": 1.7, "a": 2.0},
        {"u": "-m * u", "x": "-k * u * x"},
        "p2 * exp(-p0 * p2 * (1 - exp(-p1 * t)) / p1)",
        limit="p2 * exp(-p0 * p2 / p1)",
        initial={"u": "a", "x": "a"},
        times=(1, math.inf),
    ),
    "the steady state that the dynamics reach, not the nearest root": ode(
        {"K": 5.0, "r": 0.5},
        {"x": "r * x * (x - 1) * (K - x)"},
        "1.1",
        limit="p0",
        initial={"x": "1.1"},
        times=(0, math.inf),
    ),
    "a steady state of many states, of which one rests and one stays at zero": ladder(
        [("x0 + inhibitor -> bound", "x0 * inhibitor"), ("bound -> x0 + inhibitor", "bound")],
        "p2 * (p0 / p1) ** 5 * (1 - p0 / p1) / (1 - (p0 / p1) ** 45)",
        observable="x5",
    ),
    "a steady state of many states that depends on the path": ladder(
        [("x0 -> lost", "down * x0"), ("x44 -> won", "up * enzyme * x44")],
        "p2 * (1 - (p1 / p0) ** 3) / (1 - (p1 / p0) ** 46)",  # the gambler's ruin
        observable="won",
    ),
    "two parameters of 0 that multiply each other, with all else at rest": ode(
        {"a": 0.0, "k": 3.0, "b": 0.0, "scale": 2.0},
        {"x": "a * b + k * (1 - x)"},
        "p3 * (1 + p0 * p2 * (1 - exp(-p1 * t)) / p1)",
        initial={"x": "1"},
        observable="scale * x",
    ),
    "a parameter at the least of a square, with all else at rest": ode(
        {"a": 1.0, "k": 3.0, "scale": 2.0},
        {"x": "(a - 1)^2 + k * (1 - x)"},
        "p2 * (1 + (p0 - 1) ** 2 * (1 - exp(-p1 * t)) / p1)",
        initial={"x": "1"},
        observable="scale * x",
    ),
    "a steady state that takes very long": ode(
        {"u": 2.0, "k": 0.5},
        {"x": "1e-14 * (u - k * x)"},
        "0",
        limit="p0 / p1",
        times=(math.inf,),
    ),
    "a steady state after a late input": ode(
        {"u": 2.0, "k": 0.5},
        {"x": "piecewise(u, time > 1e5, 0) - k * x"},
        "0",
        limit="p0 / p1",
        times=(1, math.inf),
    ),
    "several periods": decay(
        estimate={"d": 1.5, "faster": 2.0},
        model={
            "version": 2,
            "parameters": {"a": 1, "k": 1, "boost": 1},
            "rate_rules": {"x": "-boost * k * x"},
            "conditions": {"dose": {"x": "x * x + d"}, "speed": {"boost": "faster^2"}},
            "experiments": {"e": [(-1, ""), (0.5, "dose"), (1.5, "speed")]},
        },
        solution="Piecewise((p0 * exp(-p1 * (t + 1)), t < 0.5), ((p0**2 * exp(-3 * p1) + p2)"
        " * exp(-p1 * Piecewise((t - 0.5, t < 1.5), (1 + p3**2 * (t - 1.5), True))), True))",
    ),
    "an event that is pending when the period ends": decay(
        estimate={"T": 0.3, "d": 1.5},
        model={
            "version": 2,
            "conditions": {"c": {"x": "1"}},
            "experiments": {"e": [(0, ""), (1, "c")]},
        }
        | events(("time >= T", {"x": "x"}), delay="d"),
        solution="Piecewise((p0 * exp(-p1 * t), t < 1), (exp(-p1 * (t - 1)), t < p2 + p3),"
        " (p0 * exp(-p1 * (t - p3)), True))",
    ),
    "a state in the noise formula": decay(
        estimate={"s": 0.2}, noise="s + s * x^2", noise_solution="p2 + p2 * y**2"
    ),
    "a log observable with a scale, an offset and a sigma from the measurement table": decay(
        estimate={"scale": 1.4, "offset": 0.3, "s": 0.2},
        model={"parameters": {"a": 1, "k": 1}},
        observable="observableParameter1_obs * x + observableParameter2_obs",
        noise="noiseParameter1_obs",
        solution="p2 * p0 * exp(-p1 * t) + p3",
        noise_solution="p4",
        observable_columns={"observableTransformation": "log"},
        measurement_columns={"observableParameters": "scale;offset", "noiseParameters": "s"},
    ),
    "a log10 observable with Laplace noise": decay(
        estimate={"s": 0.2},
        noise="s",
        noise_solution="p2",
        observable_columns={"observableTransformation": "log10", "noiseDistribution": "laplace"},
    ),
    "a measurement only at the start": decay(times=(0,)),
    "replicates in unsorted rows, and a parameter that nothing uses": decay(
        estimate={"idle": 1.0}, times=(2, 0.5, 2, 0, 0.5)
    ),
    "a model without states": Case(
        {"a": 1.2, "k": 0.6},
        {"parameters": {"a": 1, "k": 1}, "assignment_rules": {"x": "a * exp(-k * time)"}},
        "p0 * exp(-p1 * t)",
    ),
}
