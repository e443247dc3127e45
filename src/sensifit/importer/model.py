"""What the PEtab importer needs to know of a model, in whichever language it is written."""

from collections.abc import Callable, Collection, Container, Iterable, Mapping
from typing import Protocol

from sensifit.importer.files import Files
from sensifit.symbolic.graph import Expr, Graph
from sensifit.symbolic.model import Model

#: Gives the value of an id at the start of a simulation.
InitialValues = Callable[[str], Expr]


class ImportedModel(Protocol):
    """A model whose quantities are named by their ids, and whose formulas are of a given graph.

    A *variable* is the symbol of a state or a constant. It has the id of its quantity as its name,
    but may hold it in another form, such as the amount of a species instead of its concentration.
    """

    @property
    def ids(self) -> Collection[str]:
        """The ids of all quantities."""

    def kind(self, name: str) -> str:
        """What the quantity is, such as "species" or "parameter"."""

    def is_computed(self, name: str) -> bool:
        """Whether a formula determines the quantity at all times, so that nothing may set it."""

    def add_parameter(self, name: str) -> None:
        """Adds a constant that is NaN until it is set."""

    def value(self, name: str) -> Expr:
        """The quantity in terms of time and the variables."""

    def equations(self, outputs: Iterable[Expr], given: Container[str] = ()) -> Model:
        """The differential equations and events, with the constants that they or `outputs` read.

        A state that nothing reads is left out if it has no initial value and is not among `given`.
        """

    def initial_values(self, given: Mapping[str, Expr | str], time: float) -> InitialValues:
        """`given` replaces the model's own initial values, each by a formula or by another id's."""

    def first_changes(self, initial: InitialValues, used: Container[Expr]) -> dict[Expr, Expr]:
        """What each variable among `used` holds at the start."""

    def later_changes(self, values: Mapping[str, Expr]) -> dict[Expr, Expr]:
        """What the variables hold once these quantities, and no others, have taken new values."""


#: Reads the model in the named file.
ModelReader = Callable[[Files, str, Graph], ImportedModel]
