"""The expression graph beside sympy, on the same job: each rate's derivatives by its own symbols,
with common subexpressions taken out."""

import operator
import time

import sympy
from sympy.core.cache import clear_cache

from common import hardware, parser, print_header, print_row, problem_yaml
from sensifit.importer import read_problem
from sensifit.symbolic.derivatives import gradients
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.traversal import subexpressions

OPERATIONS = {
    "add": sympy.Add,
    "mul": sympy.Mul,
    "neg": operator.neg,
    "div": operator.truediv,
    "pow": sympy.Pow,
    "exp": sympy.exp,
}


def in_sympy(roots: tuple[Expr, ...]) -> list[sympy.Expr]:
    """Any other operation becomes a symbol, which only spares sympy work."""
    known: dict[Expr, sympy.Expr] = {}
    for node in subexpressions(roots):
        if node.op in OPERATIONS:
            known[node] = OPERATIONS[node.op](*(known[arg] for arg in node.args))
        else:
            known[node] = (
                sympy.Float(node.value) if node.is_number else sympy.Symbol(f"s{node.index}")
            )
    return [known[root] for root in roots]


def main() -> None:
    options = parser(__doc__, ("Boehm", "Isensee", "Lucarelli", "Chen")).parse_args()
    print(hardware())
    print_header("Problem", "sympy (ms)", "Graph (ms)", "Ratio")
    for name in options.problems:
        model = read_problem(problem_yaml(name)).estimation.model
        rates = in_sympy(model.rhs)
        clear_cache()
        start = time.perf_counter()
        sympy.cse([*rates, *(rate.diff(symbol) for rate in rates for symbol in rate.free_symbols)])
        middle = time.perf_counter()
        gradients(model.rhs, {*model.states, *model.constants})
        theirs, ours = middle - start, time.perf_counter() - middle
        print_row(name, 1000 * theirs, 1000 * ours, theirs / ours)


if __name__ == "__main__":
    main()
