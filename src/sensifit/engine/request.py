"""What can be asked of the engine. The enumerations repeat those of csrc/engine/request.h."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Protocol

# Below this, rounding errors decide the step size.
_TIGHTEST_USEFUL_RTOL = 1e-13


class SensitivityMethod(IntEnum):
    VALUE = 0
    FORWARD = 1
    SECOND_ORDER_FORWARD = 2
    ADJOINT = 3
    FORWARD_ADJOINT = 4
    SECOND_ORDER_ADJOINT = 5
    HESSIAN_VECTOR = 6

    @property
    def is_second_order(self) -> bool:
        return self not in (
            SensitivityMethod.VALUE,
            SensitivityMethod.FORWARD,
            SensitivityMethod.ADJOINT,
        )


class Approximation(IntEnum):
    NONE = 0
    GAUSS_NEWTON = 1
    GAUSS_NEWTON_SIGMA = 2
    FISHER = 3


class EngineStatus(IntEnum):
    SUCCEEDED = 0
    INTERRUPTED = 1
    MEMORY = 2
    INITIAL_VALUE = 3
    RHS = 4
    STEP_SIZE = 5
    STEP_COUNT = 6
    CVODES = 7
    CHATTER = 8
    CASCADE = 9
    ACCUMULATION = 10
    DELAY = 11
    STEADY_STATE = 12
    LIKELIHOOD = 13
    BLOW_UP = 14
    RESOLUTION = 15
    THIN_LAYER = 16


class PartRunner(Protocol):
    """Runs the parts of an evaluation elsewhere. sensifit/parallel/cluster.py has the details."""

    def map(
        self,
        method: Callable[[Any, Any], Any],
        owner: Any,
        tasks: Sequence[Any],
        poll: Callable[[], object],
    ) -> Iterator[Any]: ...


@dataclass(frozen=True)
class SolverSettings:
    rtol: float
    #: In the states' units. None lets it follow each state's own size.
    atol: float | None
    #: Between one measurement time and the next.
    max_steps: int
    #: Among which one evaluation's experiments are shared.
    threads: int = 1
    #: How much of the forward solution adjoint methods keep. Beyond it they keep checkpoints.
    trajectory_bytes: int = 128 << 20
    #: It shares the experiments in place of the threads.
    cluster: PartRunner | None = None

    def scaled(self, factor: float) -> "SolverSettings":
        """With both tolerances multiplied by `factor`. The default `atol` follows `rtol`."""
        rtol = max(factor * self.rtol, min(self.rtol, _TIGHTEST_USEFUL_RTOL))
        return replace(self, rtol=rtol, atol=self.atol and factor * self.atol)
