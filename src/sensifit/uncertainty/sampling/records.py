"""Chains as rows of a result's tables. docs/result-format.md is the specification."""

from dataclasses import dataclass, fields

from sensifit.arrays import FloatArray
from sensifit.results import ResultStore, Table


@dataclass(frozen=True)
class ChainSettings:
    """Everything on which a chain's draws depend, beside the problem and the chain's number."""

    method: str
    n_draws: int
    n_warmup: int
    #: 0 if it is left to the sampler.
    target_acceptance: float
    seed: int
    #: The fit's best value and its number of starts, which stand for the optima that were known.
    optimum: float
    n_starts: int

    @property
    def settings(self) -> "ChainSettings":
        """Without the fields of a subclass."""
        return ChainSettings(*(vars(self)[one.name] for one in fields(ChainSettings)))


@dataclass(frozen=True)
class SamplingRun(ChainSettings):
    """What a call of `sample` asked for. It is saved before its first chain begins."""

    n_chains: int


@dataclass(frozen=True)
class Chain(ChainSettings):
    chain: int
    #: How many modes the chains of its run were dealt among.
    n_modes: int
    #: The relative tolerance with which it was integrated.
    rtol: float
    #: These three include the warm-up.
    n_evaluations: int
    n_failures: int
    n_infeasible: int
    #: Why the last integration that failed did so.
    failure: str
    #: How often a state of a tempered chain went from the hottest level to the coldest.
    n_round_trips: int
    cpu_seconds: float
    #: The linear `parameters`, the objective's `value`, and the columns of `Draws.statistics`.
    draws: dict[str, FloatArray]
    #: Of a tempered chain: each level's `beta`, and its `swap_rate` with the next colder one.
    ladder: dict[str, FloatArray] | None = None


RUNS = Table("sampling_runs", SamplingRun)
CHAINS = Table("chains", Chain)


def chains_of(store: ResultStore, run: SamplingRun) -> list[Chain]:
    """Those that are finished, in the order of their numbers."""
    found = {one.chain: one for one in store.records(CHAINS) if one.settings == run.settings}
    return [found[number] for number in sorted(found) if number < run.n_chains]


def latest_run(store: ResultStore) -> SamplingRun | None:
    """The last one that has a finished chain."""
    return next((run for run in reversed(store.records(RUNS)) if chains_of(store, run)), None)
