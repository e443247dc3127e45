from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray, IntArray
from sensifit.engine.threads import Skipped

class Engine:
    def __init__(self, code: int, tables: Mapping[str, Any], /) -> None: ...
    def add_second_order(self, code: int, tables: Mapping[str, Any], /) -> None: ...
    def evaluate(
        self,
        method: int,
        approximation: int,
        rtol: float,
        atol: float,
        max_steps: int,
        trajectory_bytes: int,
        n_directions: int,
        n_columns: int,
        predicts: bool,
        poll: Callable[[], None],
        parameters: FloatArray,
        units: FloatArray,
        directions: FloatArray,
        columns: IntArray,
        skipped: Skipped,
        cancelled: NDArray[np.bool_],
        gradient: FloatArray,
        hessian: FloatArray,
        predictions: FloatArray,
        sensitivities: FloatArray,
        /,
    ) -> tuple[int, float, int, int, float, int, int, float, tuple[int, ...]]: ...

def cpu_has_avx2() -> bool: ...
