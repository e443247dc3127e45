"""What a problem returns. Where the model cannot be integrated, `value` is inf, the arrays are
NaN and `failure` says why."""

from dataclasses import dataclass

from sensifit.arrays import FloatArray


@dataclass(frozen=True)
class Evaluation:
    """The objective and its derivatives by `x`, from one pass."""

    value: float
    gradient: FloatArray
    #: None unless one was asked for.
    hessian: FloatArray | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Residuals:
    """The objective in least-squares form: `value` is sum(values**2) / 2 plus a constant."""

    value: float
    gradient: FloatArray
    values: FloatArray
    jacobian: FloatArray
    failure: str | None = None
