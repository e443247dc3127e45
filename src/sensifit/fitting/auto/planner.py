"""Decides what the next local search is, from the outcomes so far.

Each fresh start founds a *line*, whose head is the best optimum that it and the hops from it have
reached. Lines never exchange points, so two that end at the same value are independent evidence.

Heads race for hops. Only the best third are entered, the better ones get more, and one drops out
after a number of hops that bring nothing. Work is shared between fresh starts and hops, and among
the kinds of each, in proportion to what it has brought for its evaluations.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

from sensifit.arrays import FloatArray
from sensifit.fitting.auto.moves import HOPS, Move, MoveTask
from sensifit.fitting.local_run import Outcome

#: Searches that end by loose rules reach the same optimum to within this.
SAME_LEVEL = 0.1
#: As a parent: the attempt is a fresh start.
NO_PARENT = -1
_FIRST_STARTS = 4
_ENTERED_SHARE = 1 / 3
# The fruitless hops after which a head drops out: the best one, and one that is far behind it.
_MOST_HOPS, _FEWEST_HOPS = 16, 3
# The best head has this share of all attempts as its hops in any case.
_SHARE_OF_THE_BEST = 0.2
_HOPS_BEFORE_POLISH = 2
# Neither fresh starts nor hops get less of the work than this.
_LEAST_SHARE = 0.3
# What a record of a kind is still worth after each further attempt of that kind.
_MEMORY = 0.95
# Rewards: for a new best value, and for a good fresh start or a better head.
_RECORD, _PROGRESS = 1.0, 0.4
# A value alone costs about this share of one with derivatives.
_VALUE_COST = 0.3
# Multiple shooting integrates the derivatives by its nodes too, and does not count finding them.
_SHOOTING_COST = 8
# A hop by experiments is a trial for each block, and is the last kind to run out of things to find.
_FAVOURS = {Move.EXPERIMENTS: 5.0}


@dataclass(frozen=True)
class Attempt:
    """How a row of the starts came about."""

    start: int
    #: A value of `Move`.
    move: str
    #: The number of the fresh start with which its line began.
    line: int
    #: The start from whose end it set out.
    parent: int = NO_PARENT


@dataclass
class _Head:
    """The best point of a line. Of lines at one level, the first stands for all."""

    line: int
    start: int
    x: FloatArray
    value: float
    n_hops: int = 0
    is_polished: bool = False


@dataclass
class _Account:
    """What a kind of search has cost and brought."""

    n_finished: int = 0
    #: In gradients. It begins with a guess, which counts as one attempt.
    cost: float = 0.0
    recent_reward: float = 0.0
    recent_count: float = 0.0
    #: The work that it has had, with each attempt divided by the share that was then its due.
    turn: float = 0.0
    #: How much more it is taken to pay than its record shows.
    favour: float = 1.0

    @property
    def mean_cost(self) -> float:
        return self.cost / (self.n_finished + 1)

    @property
    def rate(self) -> float:
        """The reward for each evaluation. A kind that is untried is taken to pay."""
        return self.favour * (self.recent_reward + 0.5) / (self.recent_count + 2) / self.mean_cost


def _usual_cost(move: Move) -> float:
    return 100.0 * (_SHOOTING_COST if move == Move.SHOOTING else 1)


class Planner:
    def __init__(self, moves: Sequence[Move], given: FloatArray) -> None:
        """`moves` are the fresh starts and hops that suit the problem."""
        self._given = given
        self._accounts = {
            move: _Account(cost=_usual_cost(move), favour=_FAVOURS.get(move, 1)) for move in moves
        }
        #: Best first.
        self._heads: list[_Head] = []
        self._fresh_values: list[float] = []
        self._line_values: dict[int, float] = {}
        #: How far the work on fresh starts is ahead of its due.
        self._fresh_lead = 0.0
        self.n_finished = self.n_evaluations = 0
        #: How many attempts it took to reach the best level.
        self.found_after = 0

    @property
    def best_value(self) -> float:
        return self._heads[0].value if self._heads else math.inf

    @property
    def n_lines(self) -> int:
        return len(self._line_values)

    @property
    def n_agreeing(self) -> int:
        limit = self.best_value + SAME_LEVEL
        return sum(value <= limit < math.inf for value in self._line_values.values())

    @property
    def has_tried_the_best(self) -> bool:
        return bool(self._heads) and self._heads[0].n_hops >= _MOST_HOPS

    def plan(self, number: int) -> tuple[Attempt, MoveTask]:
        """It changes nothing. Call `begin` with the attempt."""
        if number < len(self._given):
            return Attempt(number, Move.GIVEN, number), MoveTask(
                number, Move.GIVEN, self._given[number]
            )
        head = self._next_head() if len(self._fresh_values) >= _FIRST_STARTS else None
        if head is None or self._fresh_lead < 0:
            move = self._next_move(is_hop=False)
            return Attempt(number, move, number), MoveTask(number, move, rival=self._entry_value)
        is_due = head is self._heads[0] and head.n_hops >= _HOPS_BEFORE_POLISH
        move = Move.POLISH if is_due and not head.is_polished else self._next_move(is_hop=True)
        task = MoveTask(number, move, head.x, head.value, head.n_hops)
        return Attempt(number, move, head.line, head.start), task

    def begin(self, attempt: Attempt) -> None:
        move = Move(attempt.move)
        for head in self._heads:
            if head.start == attempt.parent:
                head.n_hops += 1
                head.is_polished |= move == Move.POLISH
        if (account := self._accounts.get(move)) is None:
            return
        is_hop = move in HOPS
        fresh_rate, hop_rate = (
            max(a.rate for a in self._kind(kind).values()) for kind in (False, True)
        )
        due = min(max(fresh_rate / (fresh_rate + hop_rate), _LEAST_SHARE), 1 - _LEAST_SHARE)
        change = account.mean_cost * (-due if is_hop else 1 - due)
        # Fresh starts that were run for want of a head earn the hops little credit.
        self._fresh_lead = min(self._fresh_lead + change, 2 * account.mean_cost)
        total_rate = sum(one.rate for one in self._kind(is_hop).values())
        account.turn += account.mean_cost * total_rate / account.rate

    def learn(self, attempt: Attempt, outcome: Outcome) -> None:
        value, before = outcome.value, self._line_values.get(attempt.line, math.inf)
        is_record = value < self.best_value - SAME_LEVEL
        if attempt.parent == NO_PARENT:
            is_good = value < self._entry_value
            bisect.insort(self._fresh_values, value)
        else:
            is_good = value < before - SAME_LEVEL
        self.n_finished += 1
        self.n_evaluations += outcome.n_values + outcome.n_gradients
        if is_record:
            self.found_after = self.n_finished
        self._line_values[attempt.line] = min(before, value)
        is_new = value < before and self._advance(attempt, outcome)
        if account := self._accounts.get(Move(attempt.move)):
            reward = _RECORD if is_record else _PROGRESS if is_good and is_new else 0
            account.n_finished += 1
            factor = _SHOOTING_COST if attempt.move == Move.SHOOTING else 1
            account.cost += factor * (outcome.n_gradients + _VALUE_COST * outcome.n_values)
            account.recent_reward = _MEMORY * account.recent_reward + reward
            account.recent_count = _MEMORY * account.recent_count + 1

    def _advance(self, attempt: Attempt, outcome: Outcome) -> bool:
        """Makes the outcome its line's head, and says whether no head was at its level."""
        value = outcome.value
        new = _Head(attempt.line, outcome.start, outcome.x, value)
        twins = [head for head in self._heads if abs(head.value - value) <= SAME_LEVEL]
        self._heads = [head for head in self._heads if head.line != attempt.line]
        new.is_polished = attempt.move == Move.POLISH
        if twins:
            twin = twins[0]
            if twin.line != attempt.line and twin.value <= value:
                return False
            self._heads = [head for head in self._heads if head is not twin]
            new.n_hops, new.is_polished = twin.n_hops, twin.is_polished or new.is_polished
        bisect.insort(self._heads, new, key=lambda head: head.value)
        return not twins

    @property
    def _entry_value(self) -> float:
        """What a fresh start has to beat to be entered for hops."""
        values = self._fresh_values
        if len(values) < _FIRST_STARTS - 1:
            return math.inf
        return values[int(_ENTERED_SHARE * len(values))]

    def _next_head(self) -> _Head | None:
        entry, best = self._entry_value, self.best_value
        racing = []
        for rank, head in enumerate(self._heads):
            if head.value > entry and rank > _FIRST_STARTS:
                break
            allowed = max(_MOST_HOPS / (1 + rank), _FEWEST_HOPS)
            if head.value == best:
                allowed = max(allowed, _SHARE_OF_THE_BEST * self.n_finished)
            if head.n_hops < allowed and head.value <= max(entry, best):
                racing.append(head)
        ranked = enumerate(racing, 1)
        return min(ranked, key=lambda one: one[0] ** 2 * (one[1].n_hops + 2), default=(0, None))[1]

    def _kind(self, is_hop: bool) -> dict[Move, _Account]:
        return {move: one for move, one in self._accounts.items() if (move in HOPS) == is_hop}

    def _next_move(self, *, is_hop: bool) -> Move:
        accounts = self._kind(is_hop)
        return min(accounts, key=lambda move: accounts[move].turn)
