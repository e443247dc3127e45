"""The errors that sensifit raises on purpose."""


class SensifitError(Exception):
    """Base of every error raised on purpose. Its message gives the cause and, if any, a remedy."""


class InputError(SensifitError, ValueError):
    """A file or an argument is wrong."""


class UnsupportedError(SensifitError):
    """The input is valid, but sensifit does not handle it."""


class CompilerError(SensifitError):
    """The model's C code could not be compiled or loaded."""


class SimulationError(SensifitError):
    """The model cannot be integrated, or the likelihood is not finite, at these parameters."""
