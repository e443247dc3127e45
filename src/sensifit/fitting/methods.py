"""The methods of `fit`. Each is a folder of this package, whose run.py names it as `METHOD`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sensifit.errors import InputError
from sensifit.fitting.local_run import Outcome
from sensifit.results import ResultStore, Table

if TYPE_CHECKING:
    from sensifit.fitting.session import Session

#: Every method saves its local optimisations here.
STARTS = Table("starts", Outcome, key=("start", "x0", "status"))
#: Starts wait here for their polish, so that a start ends up with one row in `STARTS`.
UNPOLISHED = Table("unpolished_starts", Outcome, key=STARTS.key)


class WorkDone(NamedTuple):
    """A piece of a fit's work, which is a row of `FitResult.convergence`."""

    #: Its place among the numbers of the starts.
    order: float
    n_values: int
    n_gradients: int
    seconds: float
    #: The lowest that it found.
    value: float


class SearchMethod(ABC):
    #: The keywords of `fit` that are the method's own, and not its local solver's.
    own_options: tuple[str, ...] = ()

    @abstractmethod
    def __init__(self, session: "Session") -> None:
        """Checks the session's arguments and calls its `open`. It saves nothing."""

    @abstractmethod
    def run(self) -> None:
        """Does whatever the session's store lacks, and saves each piece as it finishes."""

    @staticmethod
    def evidence(store: ResultStore, outcomes: Sequence[Outcome]) -> Iterable[str]:
        """How well the best value is confirmed, if a count of the starts that found it misleads."""
        return ()

    @staticmethod
    def remarks(store: ResultStore, interrupted: bool) -> Iterable[str]:
        """Its own sentences for the summary."""
        return ()

    @staticmethod
    def other_work(store: ResultStore) -> Iterable[WorkDone]:
        """The work that it did beside the starts."""
        return ()


@cache
def method_names() -> list[str]:
    return sorted(path.parent.name for path in Path(__file__).parent.glob("*/run.py"))


def search_method(name: object) -> type[SearchMethod]:
    """A file may name one that only a later version has. That one has nothing to remark."""
    if name not in method_names():
        return SearchMethod
    method: type[SearchMethod] = import_module(f"{__package__}.{name}.run").METHOD
    return method


def refuse_options_of_others(method: str, options: Iterable[str]) -> None:
    for option in options:
        if option in search_method(method).own_options:
            continue
        if owners := [one for one in method_names() if option in search_method(one).own_options]:
            named = " and ".join(f'method="{one}"' for one in owners)
            raise InputError(f'{option} is an option of {named}, and not of method="{method}".')


def outcomes_of(store: ResultStore) -> dict[int, Outcome]:
    """By start number. Of a start that was cut short and repeated, the final or best row counts."""
    saved = [*store.records(UNPOLISHED), *store.records(STARTS)]
    outcomes = sorted(saved, key=lambda one: (one.is_final, -one.value))
    return {outcome.start: outcome for outcome in outcomes}
