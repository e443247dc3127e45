"""Straight-line C for the LU factors of a small model: csrc/engine/sparse_lu.c, unrolled."""

from sensifit.codegen.lu_pattern import LuPattern

#: Beyond this, compiling takes longer than unrolling saves, and the engine uses index tables.
MOST_UNROLLED_OPERATIONS = 800


def lu_source(pattern: LuPattern) -> str:
    """Defines `factor`, `solve` and `solve_block`."""
    factor = "\n    ".join(_factor(pattern))
    solve = "\n    ".join(_solve(pattern, "double", "b[{}]"))
    solve_block = "\n        ".join(_solve(pattern, "Vec", "*(Vec *)(b + {} * stride)"))
    return f"""\
static void factor(const double *restrict jacobian, double gamma, double *restrict lu) {{
    {factor}
}}
static void solve(const double *restrict lu, double *restrict b) {{
    {solve}
}}
static void solve_block(const double *restrict lu, double *b, long stride, long n_lanes) {{
    for (const double *end = b + n_lanes; b < end; b += sizeof(Vec) / sizeof(double)) {{
        {solve_block}
        /* Keeps the compiler from spilling a copy of every factor before the loop. */
        __asm__("" : "+r"(lu));
    }}
}}
"""


def _factor(pattern: LuPattern) -> list[str]:
    entry_at = {position: entry for entry, position in enumerate(pattern.of_jacobian)}
    lines = []
    for row in pattern.rows:
        positions = [row.state, *row.lower, *row.upper]
        for p in positions:
            start = f"-gamma * jacobian[{entry_at[p]}]" if p in entry_at else "0"
            lines.append(f"double a{p} = {start}{' + 1' if p == row.state else ''};")
        for lower in row.lower:
            lines.append(f"a{lower} *= a{pattern.columns[lower]};")
            lines += [f"a{target} -= a{lower} * a{u};" for target, u in pattern.updates[lower]]
        lines.append(f"a{row.state} = 1 / a{row.state};")
        lines += [f"lu[{p}] = a{p};" for p in positions]
    return lines


def _solve(pattern: LuPattern, kind: str, element: str) -> list[str]:
    def minus(positions: range) -> str:
        return "".join(f" - lu[{p}] * x{pattern.columns[p]}" for p in positions)

    down = [f"{kind} x{r.state} = {element.format(r.state)}{minus(r.lower)};" for r in pattern.rows]
    up = [
        f"{element.format(r.state)} = x{r.state} = "
        f"lu[{r.state}] * (x{r.state}{minus(r.upper[::-1])});"
        for r in reversed(pattern.rows)
    ]
    return down + up
