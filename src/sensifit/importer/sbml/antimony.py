"""Translates Antimony text into SBML, with libAntimony.

The text is looked over first, for three reasons. libAntimony would open the files that the text
imports, and it recurses on formulas and submodels without a limit. It also reserves names that
modellers like to give their own quantities, such as gamma; these pass through it under a stand-in.
"""

import re
import threading
from collections import Counter

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer import limits
from sensifit.importer.files import Files
from sensifit.importer.functions import FUNCTIONS
from sensifit.importer.messages import quoted

_FREE_TEXT = re.compile(r'```.*?```|/\*.*?\*/|(?:#|//)[^\n]*|"[^"\n]*"', re.DOTALL)
_NAME = r"(?<![\w.])[A-Za-z_]\w*"
_DEFINED = re.compile(rf"({_NAME})[ \t]*(?:'[ \t]*|:)?=(?![=>])")
_NOT_CALLED = re.compile(rf"({_NAME})\b(?![ \t]*\()")
_RULE = re.compile(rf"(?:^|;)[ \t]*({_NAME})[ \t]*(?:'[ \t]*|:)=", re.MULTILINE)
_MODULE = re.compile(r"\b(?:model|module)\s+\*?\s*(\w+)(.*?)\bend\b", re.DOTALL)
_AT_THE_START = re.compile(r"\bat[ \t(]*time[ \t]*(?:>=|==)[ \t]*0\.?0*[ \t)]*:")
_FUNCTIONS = {
    *FUNCTIONS,
    *("power", "ceil", "delay", "sqr", "asin", "acos", "atan", "normal", "uniform", "gamma"),
    *("exponential", "poisson", "binomial", "bernoulli", "cauchy", "laplace", "lognormal"),
    *("rayleigh", "chisquare"),
}
#: These keep their meaning unless the text gives them a value of its own.
_WORDS = {"pi", "inf", "nan", "avogadro", "dna", "gene", "operator", "ext", "formula", "time"}
_STAND_IN = "_0reserved0"
#: What people write in other languages, and how Antimony has it.
_HINTS = {
    r"\bd\s*(\w+)\s*/\s*dt\s*=": "Write a derivative as {}' = ...",
    r"\b(\w+)\s*\(\s*0\s*\)\s*=": "Write an initial value as {} = ...",
    r"([-+*/^])\s*$": "To go on after {} in the next line, end this one with a backslash.",
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\u2032": "'", "\xa0": " "})
#: libAntimony keeps one set of models for the whole process.
_LIBRARY = threading.Lock()


def is_antimony(name: str, text: str) -> bool:
    return not (text.lstrip().startswith("<") or name.lower().endswith((".xml", ".sbml")))


def antimony_as_sbml(files: Files, name: str) -> str:
    code = _code(files.text(name, limits.ANTIMONY_BYTES))
    _check(name, code)
    _note_likely_slips(files, name, code)
    own = {word for word in _DEFINED.findall(code) if word.lower() in _WORDS} - {"time"}

    def disguised(found: re.Match[str]) -> str:
        word = found[0]
        return word + _STAND_IN if word in own or word.lower() in _FUNCTIONS else word

    import antimony  # it loads a large library

    with _LIBRARY:
        try:
            text = _NOT_CALLED.sub(disguised, code).replace("**", "^")
            if antimony.loadAntimonyString(text + "\n") < 0:
                raise _error(name, code, antimony.getLastError().replace(_STAND_IN, ""))
            main = antimony.getMainModuleName()
            sbml = antimony.getSBMLString(main)
            if not sbml:
                raise _error(name, code, antimony.getLastError().replace(_STAND_IN, ""))
            # Lines after a model's `end` make a model of their own, which hides the first.
            for other in antimony.getModuleNames():
                if other not in (main, "__main") and not re.search(rf":\s*{other}\s*\(", code):
                    files.notes.add_separate(
                        f"{name}: the model {other!r} is not used, since another model or lines "
                        "outside it take its place."
                    )
        finally:
            antimony.clearPreviousLoads()
    return str(sbml).replace(_STAND_IN, "")


def line_of(text: str, word: str) -> int | None:
    """The first line of Antimony text in which an id is used."""
    code = _code(text)
    found = re.search(rf"(?<!\w){re.escape(word)}(?!\w)", code)
    return _line(code, found) if found else None


def _code(text: str) -> str:
    """Without comments and notes, and with strings in ASCII. Every line keeps its number."""

    def plain(found: re.Match[str]) -> str:
        if found[0].startswith('"'):
            return re.sub(r'[^\w" .:/-]', "_", found[0], flags=re.ASCII)
        return ('""' if found[0].startswith("`") else "") + "\n" * found[0].count("\n")

    return _FREE_TEXT.sub(plain, text).translate(_TYPOGRAPHY)


def _line(code: str, found: re.Match[str]) -> int:
    return code.count("\n", 0, found.end()) + 1


def _check(name: str, code: str) -> None:
    if not code.strip():
        raise InputError(f"{name} is empty. It needs equations, such as x' = -k * x.")
    if found := re.search(r"[^\t\n -~]", code):
        raise InputError(
            f"{name}, line {_line(code, found)}: Antimony has no character {found[0]!r}. Ids have "
            "only the letters A to Z, digits and underscores."
        )
    if found := re.search(r'\bimport(?=\s*")', code):
        raise UnsupportedError(
            f"{name}, line {_line(code, found)}: import is not supported. Put the imported "
            "model's text in its place."
        )
    depth = operators = 0
    for found in re.finditer(r"\\\s*\n|[-+*/^!&|,<>%()\n;]", code):
        depth += (found[0] == "(") - (found[0] == ")")
        depth, operators = (0, 0) if found[0] in "\n;" else (depth, operators + 1)
        if depth > limits.ANTIMONY_NESTING or operators > limits.ANTIMONY_OPERATORS:
            place = f"{name}, line {_line(code, found)}"
            if depth > limits.ANTIMONY_NESTING:
                raise limits.exceeded(place, "nested brackets", limits.ANTIMONY_NESTING)
            raise limits.exceeded(place, "operators in a formula", limits.ANTIMONY_OPERATORS)
    # A model can use only those above it.
    sizes: dict[str, int] = {}
    for module, body in [*_MODULE.findall(code), ("", _MODULE.sub("", code))]:
        used = re.findall(r":\s*(\w+)\s*\(", body)
        sizes[module] = len(body) + sum(sizes.get(other, 0) for other in used)
        if sizes[module] > limits.ANTIMONY_BYTES:
            raise limits.exceeded(name, "characters with all submodels", limits.ANTIMONY_BYTES)


def _note_likely_slips(files: Files, name: str, code: str) -> None:
    if len(_MODULE.findall(code)) <= 1:
        for word, count in Counter(_RULE.findall(code)).items():
            if count > 1:
                files.notes.add_separate(
                    f"{name}: {word!r} has {count} equations, of which only the last counts."
                )
    if found := _AT_THE_START.search(code):
        files.notes.add_separate(
            f"{name}, line {_line(code, found)}: this event never fires, since its trigger holds "
            "from the start. Give an initial value instead, or add ', t0 = false' to the trigger."
        )


def _error(name: str, code: str, message: str) -> InputError:
    found = re.match(r"Error in model string, line (\d+):\s*(.*)", message, re.DOTALL)
    number, cause = (int(found[1]), found[2]) if found else (None, message)
    if "from libSBML" in cause:
        # libSBML has objected once the whole text was read. It quotes a rule, then the particulars.
        first = cause.split("from libSBML:")[-1].strip().split("\n\n")[0]
        cause = re.split(r"\nReference:.*\n", first)[-1]
        ids = re.findall(r"'(\w+)'", cause)
        number = next(filter(None, (line_of(code, word) for word in reversed(ids))), None)
    cause = " ".join(cause.split())[:400].rstrip(".") + "."
    lines = code.split("\n")
    if number is None:
        return InputError(f"{name}: {cause}")
    number = min(number, len(code.rstrip().split("\n")))
    line = lines[number - 1].strip()
    for pattern, hint in _HINTS.items():
        if slip := re.search(pattern, line):
            cause += " " + hint.format(slip[1])
    return InputError(f"{name}, line {number}, {quoted(line)}: {cause}")
