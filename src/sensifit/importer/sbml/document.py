"""Reads one SBML file with libSBML, and refuses what is faulty or needs a package."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import libsbml

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer.files import Files
from sensifit.importer.messages import Faults
from sensifit.importer.sbml.markup import Markup

_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_HANDLED_PACKAGES = ("comp", "l3v2extendedmath")
_OTHER_LANGUAGES = {"model": "CellML", "sedML": "SED-ML", "COPASI": "COPASI"}
# None of these bears on the mathematics. The numbers are those of the SBML specification.
_HARMLESS = {
    *(10307, 10308, 10309, 10311),  # the syntax of metaids, SBO terms and unit ids
    *(20203, 20409, 21103, 21123),  # empty lists
    *(20202, 21102, 21122, 21205),  # the order of an element's parts
    *(libsbml.CompAttributeRequiredMissing, libsbml.CompAttributeRequiredMustBeTrue),
}
_NEEDLESS_ATTRIBUTE = re.compile(r"attribute '(fast|reversible|constant)' is missing")


@dataclass(frozen=True)
class Document:
    name: str
    #: A libsbml.SBMLDocument. It owns all elements, which are invalid once it is gone.
    sbml: Any
    markup: Markup


def read_document(files: Files, name: str) -> Document:
    text = files.text(name)
    # The text is decoded by now, whatever it declares. Line numbers stay as they are.
    declaration = _DECLARATION.match(text)
    body = "\n" * declaration[0].count("\n") + text[declaration.end() :] if declaration else text
    text = '<?xml version="1.0" encoding="UTF-8"?>' + body
    markup = Markup(name, text)
    root = markup.root.name
    if root in _OTHER_LANGUAGES:
        language = _OTHER_LANGUAGES[root]
        raise UnsupportedError(f"{name} is a {language} file. Only SBML models are supported.")
    if root != "sbml":
        raise InputError(f"{name} is not an SBML model: its root element is <{root}>.")
    for package in markup.required:
        if package not in _HANDLED_PACKAGES:
            raise UnsupportedError(
                f"{name} requires the SBML package {package!r}, which is not supported."
            )
    markup.check(files.notes)
    document = libsbml.readSBMLFromString(markup.text() if markup.is_rewritten else text)
    if not markup.is_rewritten and (errors := logged_errors(document)):
        # An error that goes away with the diagram, notes, annotations and units has no effect.
        bare = libsbml.readSBMLFromString(markup.text())
        if len(logged_errors(bare)) < len(errors):
            files.notes.add(name, "errors in the diagram, notes, annotations or units")
        document = bare
    report_errors(files, name, logged_errors(document))
    document.getErrorLog().clearLog()
    if document.getModel() is None:
        raise InputError(f"{name} holds no model.")
    return Document(name, document, markup)


def logged_errors(document: Any) -> list[Any]:
    logged = map(document.getError, range(document.getNumErrors()))
    return [error for error in logged if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]


def report_errors(files: Files, name: str, errors: Iterable[Any]) -> None:
    """Raises InputError for libSBML's errors, unless they are harmless."""
    with Faults() as faults:
        for error in errors:
            summary, message = error.getShortMessage().rstrip("."), error.getMessage()
            if error.getErrorId() in _HARMLESS or _NEEDLESS_ATTRIBUTE.search(message):
                files.notes.add(name, f"a harmless SBML error ({summary})")
                continue
            # The message quotes the rule, cites the specification, and ends with the particulars.
            particulars = " ".join(re.split(r"\nReference:.*\n", message)[-1].split())
            place = f"{name}, line {error.getLine()}" if error.getLine() else name
            faults.add(place, f"{summary}. {particulars}".strip(), kind=name)
