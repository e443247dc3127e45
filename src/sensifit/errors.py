"""The errors that sensifit raises on purpose."""


class SensifitError(Exception):
    """The base of every error that sensifit raises on purpose.

    Its message gives the cause and, if there is one, a remedy.

    Example:
        >>> try:
        ...     sensifit.load("missing.yaml")
        ... except sensifit.SensifitError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(SensifitError, ValueError):
    """A file or an argument is wrong.

    Example:
        >>> try:
        ...     problem.with_fixed({"p9": 1})
        ... except sensifit.InputError as error:
        ...     print(type(error).__name__)
        InputError
    """


class UnsupportedError(SensifitError):
    """The input is valid, but sensifit does not handle it.

    Example:
        >>> try:
        ...     sensifit.minimize(sum, [1], constraints={"type": "eq", "fun": sum})
        ... except sensifit.UnsupportedError as error:
        ...     print(type(error).__name__)
        UnsupportedError
    """


class CompilerError(SensifitError):
    """The model's C code could not be compiled or loaded.

    Example:
        >>> issubclass(sensifit.CompilerError, sensifit.SensifitError)
        True
    """


class SimulationError(SensifitError):
    """The model cannot be integrated, or the likelihood is not finite, at these parameters.

    Example:
        >>> try:
        ...     problem.gradient(np.full(6, 400))
        ... except sensifit.SimulationError as error:
        ...     print(type(error).__name__)
        SimulationError
    """
