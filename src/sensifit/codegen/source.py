"""The C files of a model: one with values and first derivatives, one with second derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

from sensifit.codegen.kernels import Kernel, SecondOrderTerm
from sensifit.codegen.lu_pattern import LuPattern
from sensifit.codegen.lu_source import lu_functions
from sensifit.codegen.printer import CFunction, c_function
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.traversal import subexpressions

#: The symbol under which a library exports its ModelCode.
ENTRY_POINT = "sensifit_model"


@dataclass(frozen=True)
class Source:
    text: str
    n_work: int
    n_hoisted: int = 0


def first_order_source(kernels: Sequence[Kernel], lu: LuPattern, first_hoisted: int) -> Source:
    """The first kernel is the right-hand side. What it needs of the constants alone is hoisted."""
    rhs = kernels[0]
    hoisted = _constant_parts([*rhs.outputs, *(entry.formula for entry in rhs.jacobian)])
    functions = [c_function("hoist", {"hoisted": hoisted}, rhs.slots)]
    rhs_slots = {**rhs.slots, **{node: first_hoisted + i for i, node in enumerate(hoisted)}}
    entries = []
    for k, kernel in enumerate(kernels):
        slots = rhs_slots if kernel is rhs else kernel.slots
        jacobian = [entry.formula for entry in kernel.jacobian]
        functions.append(c_function(f"values{k}", {"outputs": kernel.outputs}, slots))
        if kernel.is_differentiated:
            arrays = {"outputs": kernel.outputs, "jacobian": jacobian}
            functions.append(c_function(f"jacobian{k}", arrays, slots))
        entries.append(f"values{k}, {f'jacobian{k}' if kernel.is_differentiated else 0}, 0")
    unrolled = lu_functions(lu)
    functions += [CFunction(text, 0) for text in unrolled.values()]
    return _assemble(functions, entries, ["hoist", *unrolled], len(hoisted))


def second_order_source(
    kernels: Sequence[Kernel], second_order: Sequence[Sequence[SecondOrderTerm]]
) -> Source:
    functions = [
        c_function(
            f"second_order{k}", {"second_order": [term.formula for term in terms]}, kernel.slots
        )
        for k, (kernel, terms) in enumerate(zip(kernels, second_order, strict=True))
    ]
    entries = [f"0, 0, second_order{k}" for k in range(len(kernels))]
    return _assemble(functions, entries, [], 0)


def _constant_parts(roots: Sequence[Expr]) -> list[Expr]:
    """The largest subexpressions that do not vary."""
    operands = [arg for node in subexpressions(roots) if node.varies for arg in node.args]
    return list(dict.fromkeys(n for n in [*operands, *roots] if n.args and not n.varies))


def _assemble(
    functions: Sequence[CFunction], kernels: Sequence[str], members: Sequence[str], n_hoisted: int
) -> Source:
    package = files(__package__)
    table = "".join(f"    {{{entry}}},\n" for entry in kernels)
    named = "".join(f", .{name} = {name}" for name in members)
    text = "".join(
        [
            *((package / name).read_text("utf-8") for name in ("model_abi.h", "prelude.h")),
            *(function.text for function in functions),
            f"static const KernelCode kernels[] = {{\n{table}}};\n",
            f"const ModelCode {ENTRY_POINT} = {{SENSIFIT_MODEL_ABI, kernels{named}}};\n",
        ]
    )
    return Source(text, max(function.n_work for function in functions), n_hoisted)
