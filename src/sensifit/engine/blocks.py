"""Sorts the parameters into blocks and shared ones, which gives the Hessian the shape of an arrow.

Two parameters have an entry in the Hessian only if both matter in some period. Those that matter in
most periods are taken as shared, and the rest fall into connected components. Of all such choices,
the one whose Cholesky factor takes the least work is used, if it saves enough.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sensifit.arrays import IntArray
from sensifit.matrices import ArrowLayout

# Below this, the dense arithmetic of a step in C is faster than numpy's calls for blocks.
_FEWEST_PARAMETERS = 120
_LEAST_SAVING = 20


def arrow_layout(n: int, periods: Sequence[Sequence[int]]) -> ArrowLayout | None:
    """`periods` lists the parameters that matter in each. None if a dense matrix is as good."""
    if n < _FEWEST_PARAMETERS:
        return None
    least, best = n**3 / _LEAST_SAVING, None
    for labels in _components(n, periods):
        sizes = np.bincount(labels[labels >= 0], minlength=n)
        # Blocks are padded to one size, so a few large ones are better taken as shared.
        for size in np.unique(sizes[sizes > 0]).tolist():
            is_block = (sizes > 0) & (sizes <= size)
            n_shared = n - int(sizes[is_block].sum())
            work = int(is_block.sum()) * size * (size + n_shared) ** 2 + n_shared**3
            if work < least:
                least, best = work, np.where((labels >= 0) & is_block[labels], labels, -1)
    return None if best is None else _layout(best)


def _components(n: int, periods: Sequence[Sequence[int]]) -> Iterator[IntArray]:
    """For ever fewer shared parameters, each parameter's component, or -1 if it is shared."""
    uses: list[list[int]] = [[] for _ in range(n)]
    for period, parameters in enumerate(periods):
        for parameter in parameters:
            uses[parameter].append(period)
    parents, first_in = list(range(n)), dict[int, int]()

    def root(parameter: int) -> int:
        while parents[parameter] != parameter:
            parents[parameter] = parents[parents[parameter]]
            parameter = parents[parameter]
        return parameter

    def n_uses(parameter: int) -> int:
        return len(uses[parameter])

    own: list[int] = []
    for _, group in itertools.groupby(sorted(range(n), key=n_uses), n_uses):
        for parameter in group:
            own.append(parameter)
            for period in uses[parameter]:
                parents[root(parameter)] = root(first_in.setdefault(period, parameter))
        labels = np.full(n, -1, np.int32)
        labels[own] = [root(parameter) for parameter in own]
        yield labels


def _layout(labels: IntArray) -> ArrowLayout:
    members: dict[int, list[int]] = {}
    for parameter, label in enumerate(labels.tolist()):
        members.setdefault(label, []).append(parameter)
    shared = np.array(members.pop(-1, []), np.int32)
    own = np.array(list(itertools.zip_longest(*members.values(), fillvalue=len(labels))), np.int32)
    return ArrowLayout(len(labels), own.T.copy(), shared)
