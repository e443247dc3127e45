"""Reads one SBML file with libSBML, and refuses what is faulty or needs a package."""

import re
from dataclasses import dataclass
from typing import Any

import libsbml

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer.files import Files
from sensifit.importer.messages import Faults
from sensifit.importer.sbml.xml_outline import outline_of

_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_PACKAGE = re.compile(r"/level3/version\d+/([^/]+)/")
_HANDLED_PACKAGES = ("comp", "l3v2extendedmath")
_OTHER_LANGUAGES = {"model": "CellML", "sedML": "SED-ML", "COPASI": "COPASI"}
# By number in the SBML specification: the syntax of metaids, SBO terms and unit ids, annotations,
# notes, and empty lists. None of these bears on the mathematics.
_HARMLESS = {*range(10307, 10310), 10311, *range(10401, 10405), *range(10801, 10805), 20203, 21103}
_NEEDLESS_ATTRIBUTE = re.compile(r"attribute '(fast|reversible)' is missing")


@dataclass(frozen=True)
class Document:
    name: str
    #: A libsbml.SBMLDocument. It owns all elements, which are invalid once it is gone.
    sbml: Any


def read_document(files: Files, name: str) -> Document:
    text = files.text(name)
    # The text is decoded by now, whatever it declares. Line numbers stay as they are.
    declaration = _DECLARATION.match(text)
    body = "\n" * declaration[0].count("\n") + text[declaration.end() :] if declaration else text
    text = '<?xml version="1.0" encoding="UTF-8"?>' + body
    outline = outline_of(name, text)
    if outline.root in _OTHER_LANGUAGES:
        language = _OTHER_LANGUAGES[outline.root]
        raise UnsupportedError(f"{name} is a {language} file. Only SBML models are supported.")
    if outline.root != "sbml":
        raise InputError(f"{name} is not an SBML model: its root element is <{outline.root}>.")
    for namespace in outline.required:
        package = found[1] if (found := _PACKAGE.search(namespace)) else namespace
        if package not in _HANDLED_PACKAGES:
            raise UnsupportedError(
                f"{name} requires the SBML package {package!r}, which is not supported."
            )
    document = libsbml.readSBMLFromString(text)
    raise_logged_errors(files, name, document)
    if document.getModel() is None:
        raise InputError(f"{name} holds no model.")
    return Document(name, document)


def raise_logged_errors(files: Files, name: str, document: Any) -> None:
    with Faults() as faults:
        for error in map(document.getError, range(document.getNumErrors())):
            if error.getSeverity() < libsbml.LIBSBML_SEV_ERROR:
                continue
            summary, message = error.getShortMessage().rstrip("."), error.getMessage()
            if (
                error.getErrorId() in _HARMLESS
                or error.getPackage() in ("layout", "render", "groups")
                or _NEEDLESS_ATTRIBUTE.search(message)
            ):
                files.notes.add(name, f"a harmless SBML error ({summary})")
                continue
            # The message quotes the rule, cites the specification, and ends with the particulars.
            particulars = " ".join(re.split(r"\nReference:.*\n", message)[-1].split())
            place = f"{name}, line {error.getLine()}" if error.getLine() else name
            faults.add(place, f"{summary}. {particulars}".strip(), kind=name)
    document.getErrorLog().clearLog()
