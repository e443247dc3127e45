from collections.abc import Mapping
from typing import Any

from sensifit.arrays import FloatArray, IntArray
from sensifit.engine.shares import Skipped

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
        parameters: FloatArray,
        units: FloatArray,
        directions: FloatArray | None,
        columns: IntArray | None,
        skipped: Skipped,
        gradient: FloatArray | None,
        hessian: FloatArray | None,
        predictions: FloatArray | None,
        prediction_slopes: FloatArray | None,
        /,
    ) -> tuple[int, float, int, int, float, int, int]: ...

def cpu_has_avx2() -> bool: ...
