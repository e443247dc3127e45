"""Random reaction networks with events and pre-equilibration, in random units.

A network is drawn in units in which everything is near 1, and scipy solves it in those. It is
written as a PEtab problem in others: for each species' amount, for volume and for time.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import brentq

from support.problems import write_problem

TIMES = np.array([0, 0.3, 1.1, 2.6, 6])
NOISE = 0.1
#: The estimated parameters are the rate constants of the first two reactions, and this time.
DOSE_TIME = 0.7


class UnsuitableError(Exception):
    """The network has no steady state or no derivatives that scipy can confirm."""


@dataclass
class Reaction:
    constant: float
    #: By species.
    change: dict
    #: Factors of the rate: (species, K, n) for c^n / (K^n + c^n), or with K = None for c^n.
    factors: list


def _solve(rhs, start, times):
    with warnings.catch_warnings(action="error", category=ODEintWarning):
        try:
            return odeint(rhs, start, times, rtol=1e-11, atol=1e-16, mxstep=5000)
        except ODEintWarning as warning:
            raise UnsuitableError(str(warning)) from None


def _reactions(rng, n):
    def constant():
        return 10 ** rng.uniform(-1, 1) * (1000 if rng.random() < 0.1 else 1)

    def some(count):
        return rng.choice(n, count, replace=False).tolist()

    def regulated():
        kind, (i,) = rng.integers(4), some(1)
        return [[], [(i, None, 1)], [(i, rng.uniform(0.2, 2), 2)], [(i, 0.5, 0.6)]][kind]

    # A ring joins all species.
    ring = [Reaction(constant(), {i: -1, (i + 1) % n: 1}, [(i, None, 1)]) for i in range(n)]
    more = []
    for _ in range(rng.integers(1, 4)):
        a, b, c = some(3)
        saturating = [(a, 10 ** rng.uniform(-6, 0), 1)]
        more += [
            [Reaction(constant(), {a: -1, b: 1}, saturating + regulated())],
            [Reaction(constant(), {a: -1, b: 1}, [(a, None, 1), *regulated()])],
            [Reaction(constant(), {a: -1, b: -1, c: 2}, [(a, None, 1), (b, None, 1)])],
        ][rng.integers(3)]
    if rng.random() < 0.6:
        a, b = some(2)
        more += [Reaction(rng.uniform(0.5, 2), {a: 1}, []), Reaction(1.0, {b: -1}, [(b, None, 1)])]
    reactions = ring + more
    return [reactions[i] for i in rng.permutation(len(reactions))]


class Network:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.n = n = int(rng.integers(3, 6))
        self.reactions = _reactions(rng, n)
        self.homes = rng.integers(2, size=n)
        self.volumes = np.array([1, rng.uniform(0.2, 3)])
        self.initial = rng.uniform(0.5, 2, n) * (rng.random(n) < 0.5)
        self.initial[0] = 1
        self.equilibrates, self.has_threshold = rng.random(2) < 0.6
        self.boost = rng.uniform(2, 5)
        self.dosed, self.watched, self.halved = rng.choice(n, 3, replace=False)
        self.threshold = np.inf
        if self.has_threshold:
            start = self._start([reaction.constant for reaction in self.reactions])
            self.threshold = 1.05 * start[self.watched] + 0.02

        self.amount_units = 10 ** rng.uniform(-18, 12, n if rng.random() < 0.5 else 1) * np.ones(n)
        self.volume_unit, self.time_unit = 10 ** rng.uniform(-15, 3), 10 ** rng.uniform(-6, 6)
        self.x = np.log10([self.reactions[0].constant, self.reactions[1].constant, DOSE_TIME])
        self.data = self.predictions(self.x) * np.exp(rng.normal(0, 0.2, (2, len(TIMES))))

    def _rhs(self, constants):
        sizes = self.volumes[self.homes].tolist()
        terms = [
            (r.factors, [(i, count * float(constant) / sizes[i]) for i, count in r.change.items()])
            for r, constant in zip(self.reactions, constants, strict=True)
        ]

        def rhs(c, _):
            c, rates = c.tolist(), [0.0] * self.n
            for factors, changes in terms:
                rate = 1.0
                for i, half, n in factors:
                    power = c[i] ** n if c[i] > 0 else 0.0
                    rate *= power if half is None else power / (half**n + power)
                for i, weight in changes:
                    rates[i] += weight * rate
            return rates

        return rhs

    def _start(self, constants):
        if not self.equilibrates:
            return self.initial
        _, early, late = _solve(self._rhs(constants), self.initial, [0, 2e3, 4e3])
        if not np.allclose(early, late, rtol=1e-9, atol=1e-14):
            raise UnsuitableError("no steady state")
        return late

    def _until_threshold(self, rhs, c, time, stop):
        """The time and the concentrations where the threshold is first crossed, else at `stop`."""
        grid = time + (stop - time) * np.append(0, np.geomspace(1e-5, 1, 400))
        path = _solve(rhs, c, grid)
        if not (crossed := np.flatnonzero(path[:, self.watched] > self.threshold)).size:
            return stop, path[-1], False
        time, c, length = grid[crossed[0] - 1], path[crossed[0] - 1], np.diff(grid)[crossed[0] - 1]

        def after(h):
            return _solve(rhs, c, [0, h])[-1] if h else c

        h = brentq(lambda h: after(h)[self.watched] - self.threshold, 0, length, xtol=1e-13)
        return time + h, after(h), True

    def predictions(self, x):
        """A sum of two concentrations, and one plus an offset that is seen through a logarithm."""
        constants = np.array([reaction.constant for reaction in self.reactions])
        constants[:2], dose_time = 10 ** x[:2], 10 ** x[2]
        c, time, seen = self._start(constants).copy(), 0.0, []
        constants[2] *= self.boost
        rhs, is_armed = self._rhs(constants), self.has_threshold
        for stop in np.union1d(TIMES, [dose_time]):
            if is_armed and time < stop:
                time, c, has_crossed = self._until_threshold(rhs, c, time, stop)
                if has_crossed:
                    c[self.halved], is_armed = c[self.halved] / 2, False
            if time < stop:
                time, c = stop, _solve(rhs, c, [time, stop])[-1]
            if stop == dose_time:
                c[self.dosed] += 1
            else:
                seen.append([c[1] + c[2], c[-1] + 1e-3])
        return np.array(seen).T

    def objective(self, x):
        """Without the constants, which depend on the units."""
        plain, logarithmic = self.predictions(x)
        misses = [plain - self.data[0], np.log(logarithmic / self.data[1])]
        return np.sum(np.square(misses)) / (2 * NOISE**2)

    def derivatives(self, step=1e-3):
        """The first and second derivative along each of the DIRECTIONS."""

        def along(direction):
            far, near = (
                [self.objective(self.x + sign * h * direction) for sign in (1, -1)]
                for h in (2 * step, step)
            )
            first = (far[0] - far[1]) / (4 * step), (near[0] - near[1]) / (2 * step)
            second = (sum(far) - 2 * centre) / (4 * step**2), (sum(near) - 2 * centre) / step**2
            if not np.allclose(*second, rtol=1e-2, atol=1e-2):
                raise UnsuitableError("not smooth")
            return (4 * first[1] - first[0]) / 3, (4 * second[1] - second[0]) / 3

        centre = self.objective(self.x)
        return [along(direction) for direction in DIRECTIONS]

    def write(self, directory):
        units, time_unit = self.amount_units / self.volume_unit, self.time_unit
        self.observable_units = np.array([units[1], units[-1]])
        values, reactions = {"boost": 1, "on": 1, "armed": 1}, []
        for j, reaction in enumerate(self.reactions):
            values[f"k{j}"], factors = reaction.constant / time_unit, [f"k{j}"]
            for i, half, n in reaction.factors:
                if half is None:
                    values[f"k{j}"] /= units[i] ** n
                    factors.append(f"X{i}^{n}")
                else:
                    factors.append(f"X{i}^{n} / (({half * units[i]})^{n} + X{i}^{n})")
            sides = (
                " + ".join(
                    f"{sign * count * self.amount_units[i]:.17g}".replace("+", "") + f" X{i}"
                    for i, count in reaction.change.items()
                    if sign * count > 0
                )
                for sign in (-1, 1)
            )
            reactions.append((" -> ".join(sides), " * ".join(factors + ["boost"] * (j == 2))))
        values["T"] = DOSE_TIME * time_unit
        dosed, halved = f"X{self.dosed}", f"X{self.halved}"
        events = [
            {
                "trigger": "on > 0 && time >= T",
                "assignments": {dosed: f"{dosed} + {units[self.dosed]}"},
            }
        ]
        if self.has_threshold:
            crossed = f"X{self.watched} > {self.threshold * units[self.watched]}"
            assignments = {halved: f"{halved} / 2", "armed": "0"}
            events.append({"trigger": f"on * armed > 0 && {crossed}", "assignments": assignments})
        before = {"preequilibrationConditionId": "pre"} if self.equilibrates else {}
        return write_problem(
            directory,
            compartments={f"V{k}": size * self.volume_unit for k, size in enumerate(self.volumes)},
            species={
                f"X{i}": {
                    "initialConcentration": self.initial[i] * units[i],
                    "compartment": f"V{home}",
                }
                for i, home in enumerate(self.homes)
            },
            parameters=values,
            reactions=reactions,
            events=events,
            conditions={"main": {"boost": self.boost, "on": 1}}
            | ({"pre": {"boost": 1, "on": 0}} if self.equilibrates else {}),
            observables={
                "plain": (f"X1 + X2 * {units[1] / units[2]}", NOISE * units[1]),
                "logarithmic": {
                    "observableFormula": f"X{self.n - 1} + {1e-3 * units[-1]}",
                    "observableTransformation": "log",
                    "noiseFormula": NOISE,
                },
            },
            measurements=[
                (name, time * time_unit, value * unit, before)
                for name, row, unit in zip(
                    ("plain", "logarithmic"), self.data, self.observable_units, strict=True
                )
                for time, value in zip(TIMES, row, strict=True)
            ],
            estimate={
                name: {
                    "nominalValue": values[name],
                    "parameterScale": "log10",
                    "lowerBound": values[name] / 100,
                    "upperBound": values[name] * 100,
                }
                for name in ("k0", "k1", "T")
            },
        )


DIRECTIONS = np.array([[1, 0.3, -0.5], [-0.4, 1, 0.6]])
