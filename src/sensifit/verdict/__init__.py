"""What a fit has found, in words: whether the model fits, is at its optimum, and is determined."""

from sensifit.verdict.verdict import Verdict

__all__ = ["Verdict"]
