"""Turns libSBML's syntax trees into templates, with function definitions expanded."""

import math
import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import libsbml

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer import limits
from sensifit.importer.functions import TRIGONOMETRIC, FormulaError, call
from sensifit.importer.messages import quoted, suggestion
from sensifit.symbolic.graph import Expr, Graph
from sensifit.symbolic.traversal import subexpressions, substitute

_NAMES_BY_PREFIX = {
    "AST": "plus minus times divide",
    "AST_FUNCTION": "abs ceiling exp factorial floor ln max min piecewise quotient rem "
    + " ".join(TRIGONOMETRIC),
    "AST_LOGICAL": "and or xor not implies",
    "AST_RELATIONAL": "eq neq lt leq gt geq",
}
_OPERATORS = {
    getattr(libsbml, f"{prefix}_{name.upper()}"): name
    for prefix, names in _NAMES_BY_PREFIX.items()
    for name in names.split()
} | {libsbml.AST_POWER: "pow", libsbml.AST_FUNCTION_POWER: "pow"}
_CONSTANTS = {
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1.0,
    libsbml.AST_CONSTANT_FALSE: 0.0,
    libsbml.AST_NAME_AVOGADRO: 6.02214179e23,  # as SBML Level 3 fixes it
}
_LEVEL_1_TOKEN = re.compile(
    r"(?P<name>[A-Za-z_]\w*)(?P<call>\s*\()?|(?P<number>[0-9.]+(?:[eE][-+]?[0-9]+)?)(?P<tail>\w*)"
)


@dataclass(frozen=True)
class _Lambda:
    arguments: tuple[Expr, ...]
    body: Expr
    size: int


class MathReader:
    def __init__(self, graph: Graph, symbols: dict[str, Expr], model: Any) -> None:
        self._graph, self._symbols, self._level = graph, symbols, model.getLevel()
        self._definitions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self._lambdas: dict[str, _Lambda] = {}
        self._expanding: list[str] = []
        self._n_expanded = 0
        #: The symbol that stands for rateOf(x), by the symbol of x.
        self.rate_symbols: dict[Expr, Expr] = {}

    def read(self, tree: Any, place: str, local: Mapping[str, Expr] | None = None) -> Expr:
        try:
            return self._convert(tree, local or {})
        except FormulaError as error:
            raise InputError(f"{place}: {error}") from None
        except UnsupportedError as error:
            raise UnsupportedError(f"{place}: {error}") from None

    def read_level_1(self, text: str, place: str, local: Mapping[str, Expr] | None) -> Expr:
        """Level 1 has formulas as text, in which libSBML takes ids such as Pi for constants."""
        declared = ChainMap(dict(local or {}), self._symbols)
        stand_ins: dict[str, Expr] = {}

        def unmistakable(token: re.Match[str]) -> str:
            if token["tail"]:
                raise InputError(f"{place}: {quoted(token[0])} is not a number.")
            if token["number"] and token[0].isdigit():
                return f"{token[0]}.0"  # a long integer would overflow
            if token["call"] or token["name"] not in declared:
                return token[0]
            stand_ins[f"declared_id_{token[0]}"] = declared[token[0]]
            return f"declared_id_{token[0]}"

        tree = libsbml.parseFormula(_LEVEL_1_TOKEN.sub(unmistakable, text))
        if tree is None:
            raise InputError(f"{place}: The formula {quoted(text)} cannot be parsed.")
        return self.read(tree, place, stand_ins)

    def _convert(self, tree: Any, local: Mapping[str, Expr]) -> Expr:
        # Without recursion, since libSBML nests a sum of n terms n deep.
        order, stack = [], [tree]
        while stack:
            node = stack.pop()
            count = node.getNumChildren()
            order.append((node, count))
            if count:
                stack.extend(_children(node, count))
        values: list[Expr] = []
        for node, count in reversed(order):
            first = len(values) - count
            values[first:] = [self._node(node, values[first:], local)]
        return values[0]

    def _node(self, node: Any, arguments: list[Expr], local: Mapping[str, Expr]) -> Expr:
        graph, kind = self._graph, node.getType()
        if kind == libsbml.AST_NAME:
            name = node.getName()
            if symbol := local.get(name) or self._symbols.get(name):
                return symbol
            hint = suggestion(name or "", [*local, *self._symbols])
            raise FormulaError(f"{name!r} is not defined in the model.{hint}")
        if kind in _OPERATORS:
            return call(graph, _OPERATORS[kind], arguments)
        if kind in _CONSTANTS:
            return graph.number(_CONSTANTS[kind])
        match kind:
            case libsbml.AST_INTEGER | libsbml.AST_REAL | libsbml.AST_RATIONAL:
                return graph.number(node.getValue())
            case libsbml.AST_REAL_E:  # libSBML's own product is rounded twice
                return graph.number(_scientific(node.getMantissa(), node.getExponent()))
            case libsbml.AST_NAME_TIME:
                return graph.time
            case libsbml.AST_FUNCTION_LOG:  # the base comes first
                return call(graph, "log10" if len(arguments) == 1 else "log", arguments[::-1])
            case libsbml.AST_FUNCTION_ROOT:
                return call(graph, "sqrt" if len(arguments) == 1 else "root", arguments)
            case libsbml.AST_FUNCTION_RATE_OF:
                return self._rate_of(arguments)
            case libsbml.AST_FUNCTION:
                return self._expand(node.getName(), arguments)
            case libsbml.AST_FUNCTION_DELAY:
                raise UnsupportedError("delay() is not supported: it makes a delay equation.")
        raise UnsupportedError(f"the MathML element {node.getName()!r} is not supported here.")

    def _rate_of(self, arguments: Sequence[Expr]) -> Expr:
        if len(arguments) != 1 or arguments[0].op != "symbol" or arguments[0].name.endswith(")"):
            raise FormulaError("rateOf takes one argument, which is an id.")
        (symbol,) = arguments
        if symbol is self._graph.time:
            return self._graph.one
        if symbol not in self.rate_symbols:
            self.rate_symbols[symbol] = self._graph.symbol(f"rateOf({symbol.name})", varies=False)
        return self.rate_symbols[symbol]

    def _expand(self, name: str, arguments: Sequence[Expr]) -> Expr:
        if name not in self._lambdas:
            self._lambdas[name] = self._define(name)
        function = self._lambdas[name]
        if len(arguments) != len(function.arguments):
            raise FormulaError(
                f"{name} takes {len(function.arguments)} argument(s), not {len(arguments)}."
            )
        self._n_expanded += function.size
        if self._n_expanded > limits.EXPANDED_OPERATIONS:
            raise limits.exceeded(name, "expanded operations", limits.EXPANDED_OPERATIONS)
        replacements = dict(zip(function.arguments, arguments, strict=True))
        for formal, actual in list(replacements.items()):
            if formal in self.rate_symbols:
                replacements[self.rate_symbols[formal]] = self._rate_of([actual])
        return substitute([function.body], replacements)[0]

    def _define(self, name: str) -> _Lambda:
        definition = self._definitions.get(name)
        if definition is None and self._level == 1:
            raise UnsupportedError(f"Level 1's predefined rate law {name!r} is not supported.")
        if definition is None:
            hint = suggestion(name, self._definitions)
            raise FormulaError(f"The function {name!r} is not defined in the model.{hint}")
        if "sbml.org/annotations/distribution" in definition.getAnnotationString():
            raise UnsupportedError(f"the function {name!r} is annotated as a random draw.")
        if definition.getBody() is None:
            raise FormulaError(f"The function {name!r} has no formula.")
        if name in self._expanding:
            raise FormulaError(f"The function {name!r} calls itself.")
        if len(self._expanding) >= limits.DEFINITION_DEPTH:
            raise limits.exceeded(name, "nested function definitions", limits.DEFINITION_DEPTH)
        names = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
        if len(set(names)) < len(names):
            raise FormulaError(f"The function {name!r} has two arguments of the same name.")
        formals = tuple(self._graph.symbol(str(formal), varies=False) for formal in names)
        self._expanding.append(name)
        try:
            body = self._convert(definition.getBody(), dict(zip(names, formals, strict=True)))
        finally:
            self._expanding.pop()
        for i, formal in enumerate(formals):
            # Some programs write an argument that is named time as the symbol for time.
            if definition.getArgument(i).getType() == libsbml.AST_NAME_TIME:
                (body,) = substitute([body], {self._graph.time: formal})
        return _Lambda(formals, body, len(subexpressions([body])))


def _scientific(mantissa: float, exponent: int) -> float:
    if not math.isfinite(mantissa):
        return mantissa
    return float(f"{Decimal(repr(mantissa)):f}e{exponent}")


def _children(node: Any, count: int) -> list[Any]:
    """libSBML walks a linked list for each index, so a long one is rotated once instead."""
    if count <= 100:
        return list(map(node.getChild, range(count)))
    children = []
    for _ in range(count):
        children.append(node.getChild(0))
        node.removeChild(0)
        node.addChild(children[-1])
    return children
