"""Bounds on input, far above real models, so that a faulty file ends with a message."""

from sensifit.errors import UnsupportedError

FILE_BYTES = 256 * 2**20
YAML_BYTES = 2**20
ANTIMONY_BYTES = 2**20
#: In one formula of Antimony text. libAntimony needs far more stack for them than libSBML does.
ANTIMONY_NESTING = 100
ANTIMONY_OPERATORS = 2000
#: A table of data for `define`, and the rectangles that a workbook's cells span, in all.
DATA_BYTES = 64 * 2**20
WORKBOOK_CELLS = 5_000_000
#: The limit of a censored count. Its probability is a sum with up to as many terms.
CENSORED_COUNT = 1_000_000
FORMULA_CHARACTERS = 1_000_000
#: The depth of brackets in a formula, and of elements in an XML file, on which libSBML recurses.
NESTING = 1000
#: The operands of a MathML operator. libSBML turns them into a chain, on which it also recurses.
OPERANDS = 10_000
#: The depth of functions that call functions, observables that use observables, and submodels.
DEFINITION_DEPTH = 50
#: Operations that the calls of a model's function definitions expand to, in all.
EXPANDED_OPERATIONS = 500_000
#: SBML elements in a hierarchical model, with every submodel counted as often as it is used.
FLATTENED_ELEMENTS = 200_000
#: Placeholders of one kind in an observable.
PLACEHOLDERS = 10_000


def exceeded(place: str, what: str, limit: int) -> UnsupportedError:
    return UnsupportedError(f"{place}: the limit of {limit:,} {what} is exceeded.")
