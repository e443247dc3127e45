"""The part that a parameter plays in one observable's formulas."""

from collections.abc import Set
from enum import Enum, auto

from sensifit.symbolic.estimation_problem import Observable
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.traversal import subexpressions, symbols_in


class Role(Enum):
    #: The observable is s h + known terms, or s h under a logarithm.
    SCALE = auto()
    #: The same without a logarithm, and the noise level is proportional to s too.
    SCALE_WITH_NOISE = auto()
    #: The observable is b + the rest.
    OFFSET = auto()
    #: The noise level is proportional to it.
    SIGMA = auto()
    OTHER = auto()


class Shape:
    """An observable as a sum of a body and of addends, which are numbers and arguments."""

    def __init__(self, observable: Observable, simulated: Set[Expr]) -> None:
        """`simulated` has the symbols whose values only an integration gives."""
        self.observable = observable
        #: The symbols that stand for a number or a parameter in each measurement.
        self.arguments = [
            symbol
            for symbol in symbols_in([observable.formula, observable.noise])
            if symbol not in simulated
        ]
        terms = _terms(observable.formula)
        self.addends = [term for term in terms if term.is_number or term in self.arguments]
        self._body = [term for term in terms if term not in self.addends]
        self._roles: dict[frozenset[Expr], Role] = {}

    def role(self, symbols: frozenset[Expr]) -> Role:
        """Of a parameter for which these arguments stand."""
        if symbols not in self._roles:
            self._roles[symbols] = self._find_role(symbols)
        return self._roles[symbols]

    def _find_role(self, symbols: frozenset[Expr]) -> Role:
        observable = self.observable
        degrees = _degrees([*self._body, observable.noise], symbols)
        in_body = _common([degrees[term] for term in self._body] or [0])
        n_added = sum(term in symbols for term in self.addends)
        is_plain = observable.transformation == "lin"
        # With Laplace noise the best scale and offset are medians, which have no derivative.
        is_normal = observable.distribution == "normal"
        match in_body, n_added, degrees[observable.noise]:
            case 0, 0, 1:
                return Role.SIGMA
            case 1, 0, 0 if is_normal and (is_plain or not self.addends):
                return Role.SCALE
            case 1, 0, 1 if is_normal and is_plain:
                return Role.SCALE_WITH_NOISE
            case 0, 1, 0 if is_normal and is_plain:
                return Role.OFFSET
        return Role.OTHER


def _terms(formula: Expr) -> list[Expr]:
    """Of a sum. A nested sum is opened once, since a shared one can stand for very many terms."""
    terms, opened, stack = [], set[Expr](), [formula]
    while stack:
        node = stack.pop()
        if node.op == "add" and node not in opened:
            opened.add(node)
            stack += node.args
        else:
            terms.append(node)
    return terms


def _degrees(roots: list[Expr], symbols: Set[Expr]) -> dict[Expr, float | None]:
    """For each node, the k for which a factor t on the symbols is a factor t^k on the node."""
    degrees: dict[Expr, float | None] = {}
    for node in subexpressions(roots):
        of_args = [degrees[arg] for arg in node.args]
        degrees[node] = _degree(node, of_args) if node.args else float(node in symbols)
    return degrees


def _degree(node: Expr, of_args: list[float | None]) -> float | None:
    known = [degree for degree in of_args if degree is not None]
    if len(known) < len(of_args):
        return None
    if not any(known):
        return 0
    match node.op:
        case "add" | "neg":
            return _common(of_args)
        case "mul":
            return known[0] + known[1]
        case "div":
            return known[0] - known[1]
        case "pow" if node.args[1].is_number and node.args[1].value.is_integer():
            return known[0] * node.args[1].value
        case "select" if not known[0]:
            return _common(of_args[1:])
    return None


def _common(degrees: list[float | None]) -> float | None:
    return degrees[0] if len(set(degrees)) == 1 else None
