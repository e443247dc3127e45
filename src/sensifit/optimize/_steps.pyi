"""The arithmetic of one trust-region step. Arrays are contiguous; `step` is written in place."""

from collections.abc import Callable

from sensifit.arrays import FloatArray

# The scaled matrix, or a function from the bytes of a vector to its product with that matrix.
_Curvature = FloatArray | Callable[[bytes], FloatArray]

def scale_vectors(
    x: FloatArray,
    gradient: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    vectors: FloatArray,
    /,
) -> float:
    """Fills the five rows of `vectors` (see `ScaledModel`) and returns the optimality."""

def scale_matrix(n: int, vectors: FloatArray, matrix: FloatArray, scaled: FloatArray, /) -> bool:
    """Fills `scaled`, and returns whether it is finite."""

def solve_diagonal(
    eigenvalues: FloatArray, gradient: FloatArray, radius: float, step: FloatArray, /
) -> bool:
    """The exact solution for a diagonal matrix."""

def solve_convex(
    matrix: FloatArray, gradient: FloatArray, radius: float, step: FloatArray, /
) -> bool:
    """The exact solution, or False if the matrix is not positive semi-definite."""

def solve_plane(
    curvature: _Curvature, gradient: FloatArray, radius: float, step: FloatArray, /
) -> bool:
    """The exact solution in the plane of the gradient and the direction given in `step`."""

def step_back(
    vectors: FloatArray,
    curvature: _Curvature,
    step: FloatArray,
    radius: float,
    reach: float,
    truncate: bool,
    project: bool,
    max_reflections: int,
    /,
) -> tuple[int, int]:
    """Brings `step` within the bounds. Returns its kind and the number of reflections."""

def measure(vectors: FloatArray, curvature: _Curvature, step: FloatArray, /) -> tuple[float, float]:
    """The decrease of the objective that the model predicts, and the length of the step."""
