"""The reference set: a few points that are good and unlike each other. All are in coordinates."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray

# Points closer than this in every coordinate are duplicates.
_SAME_POINT = 1e-3
# Values this close, relative to 1 + |value|, mark one flat region. The paper's rule takes a
# factor of the value, which presumes it positive.
_SAME_VALUE = 1e-6


@dataclass(frozen=True, eq=False)
class Member:
    coordinates: FloatArray
    value: float


class ReferenceSet:
    def __init__(self, size: int, candidates: list[Member]) -> None:
        """The better half by value; the rest each as far as possible from those chosen."""
        ranked = sorted(candidates, key=_value)
        self._size = size
        self.members = ranked[: size // 2]
        others = _usable(ranked[size // 2 :], size - len(self.members))
        while others and len(self.members) < size:
            chosen = np.array([member.coordinates for member in self.members])
            gaps = [np.linalg.norm(chosen - one.coordinates, axis=1).min() for one in others]
            self.members.append(others.pop(int(np.argmax(gaps))))
        self.members.sort(key=_value)
        self._combined: set[frozenset[Member]] = set()

    def combinations(self, random: np.random.Generator) -> FloatArray:
        """New points from each pair that has not been combined yet; more from better pairs."""
        pairs = list(itertools.combinations(range(len(self.members)), 2))
        keys = [frozenset((self.members[i], self.members[j])) for i, j in pairs]
        fresh = [pair for pair, key in zip(pairs, keys, strict=True) if key not in self._combined]
        self._combined = set(keys)
        children = [child for pair in fresh for child in self._children(*pair, random)]
        return np.array(children).reshape(len(children), len(self.members[0].coordinates))

    def offer(self, candidate: Member) -> None:
        """It replaces the worst member if it is better, and like no member. One that is like some
        replaces those instead, if it is better than them all."""
        if not candidate.value < self.members[-1].value:
            return
        alike = [member for member in self.members if _is_alike(member, candidate)]
        if alike and not (candidate.value < alike[0].value and not _is_level(alike[0], candidate)):
            return
        self.members.remove(alike[0] if alike else self.members[-1])
        self.members = sorted([*self.members, candidate], key=_value)

    def regenerate(self, candidates: list[Member]) -> None:
        """Replaces the worse half by points that open the most new directions from the best."""
        del self.members[max(self._size // 2, 1) :]
        best = self.members[0].coordinates
        others = _usable(candidates, self._size - len(self.members))
        while others and len(self.members) < self._size:
            taken, offered = (_directions(group, best) for group in (self.members, others))
            self.members.append(others.pop(int(np.argmin((offered @ taken.T).max(axis=1)))))
        self.members.sort(key=_value)

    def _children(self, i: int, j: int, random: np.random.Generator) -> Iterator[FloatArray]:
        """In boxes: beyond the better parent (-1), between the two (0), beyond the worse (1)."""
        better, worse = self.members[i].coordinates, self.members[j].coordinates
        half = len(self.members) // 2
        kinds = (
            (-1, 0, 0, 1) if j < half else (-1, 0, 1) if i < half else (0, random.choice((-1, 1)))
        )
        for kind in kinds:
            move = random.random(len(better)) * (worse - better) / 2
            yield worse + move if kind == 1 else better - move if kind == -1 else better + move


def _value(member: Member) -> float:
    return member.value


def _usable(candidates: list[Member], n_needed: int) -> list[Member]:
    """Points that failed to simulate serve only if there are too few others."""
    finite = [candidate for candidate in candidates if math.isfinite(candidate.value)]
    return finite if len(finite) >= n_needed else list(candidates)


def _is_level(a: Member, b: Member) -> bool:
    return abs(a.value - b.value) <= _SAME_VALUE * (1 + abs(b.value))


def _is_alike(a: Member, b: Member) -> bool:
    return _is_level(a, b) or np.abs(a.coordinates - b.coordinates).max() < _SAME_POINT


def _directions(members: list[Member], origin: FloatArray) -> FloatArray:
    arrows = np.array([member.coordinates for member in members]) - origin
    return arrows / np.maximum(np.linalg.norm(arrows, axis=1, keepdims=True), 1e-300)
