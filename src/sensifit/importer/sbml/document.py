"""Reads SBML and Antimony files with libSBML, and flattens a model that uses the comp package.

libSBML would open external models itself. Instead they are read like any other file, and libSBML is
given copies in a temporary directory that refer to nothing but each other.
"""

import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import libsbml

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer import limits
from sensifit.importer.files import Files
from sensifit.importer.messages import Faults, suggestion
from sensifit.importer.sbml.antimony import antimony_as_sbml, is_antimony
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
#: These only say that the flat model has errors by the rules of SBML's core.
_ABOUT_THE_FLAT_MODEL = (
    libsbml.CompFlatModelNotValid,
    libsbml.CompLineNumbersUnreliable,
    libsbml.CompModelFlatteningFailed,
)


@dataclass(frozen=True)
class Document:
    name: str
    #: A libsbml.SBMLDocument. It owns all elements, which are invalid once it is gone.
    sbml: Any
    markup: Markup
    #: The SBML, which declares that it is in UTF-8.
    text: str
    #: The text of which that is the translation, if any.
    antimony: str | None


def _read_document(files: Files, name: str) -> Document:
    text = files.text(name)
    antimony = text if is_antimony(name, text) else None
    if antimony is not None:
        text = antimony_as_sbml(files, name)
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
    if not markup.is_rewritten and (errors := _logged_errors(document)):
        # An error that goes away with the diagram, notes, annotations and units has no effect.
        bare = libsbml.readSBMLFromString(markup.text())
        if len(_logged_errors(bare)) < len(errors):
            files.notes.add(name, "errors in the diagram, notes, annotations or units")
        document = bare
    _report_errors(files, name, _logged_errors(document))
    document.getErrorLog().clearLog()
    if document.getModel() is None:
        raise InputError(f"{name} holds no model.")
    return Document(name, document, markup, text, antimony)


def _logged_errors(document: Any) -> list[Any]:
    logged = map(document.getError, range(document.getNumErrors()))
    return [error for error in logged if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]


def _report_errors(files: Files, name: str, errors: Iterable[Any]) -> None:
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


def read_flat_document(files: Files, name: str) -> Document:
    main = _read_document(files, name)
    if not any(element.package == "comp" for element in main.markup.root.descendants()):
        return main
    hierarchy = _Hierarchy(files, main)
    if hierarchy.size(main, None, ()) > limits.FLATTENED_ELEMENTS:
        raise limits.exceeded(name, "elements after flattening", limits.FLATTENED_ELEMENTS)
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("abortIfUnflattenable", "requiredOnly")
    # libSBML's own validation would refuse forms that are tolerated in a model without submodels.
    options.addOption("performValidation", False)
    with tempfile.TemporaryDirectory() as directory:
        main.sbml.setLocationURI(f"file:{hierarchy.write_copies(Path(directory))}")
        _check_hierarchy(files, main)
        status = main.sbml.convert(options)
    _report_errors(files, name, _logged_errors(main.sbml))
    if status != libsbml.LIBSBML_OPERATION_SUCCESS:
        reason = libsbml.OperationReturnValue_toString(status)
        raise InputError(f"{name}: the submodels cannot be flattened. {reason}")
    return main


def standalone_sbml(files: Files, name: str) -> bytes:
    """The model as an SBML file that refers to no other."""
    document = read_flat_document(files, name)
    if any(one.name == "externalModelDefinition" for one in document.markup.root.descendants()):
        return str(libsbml.writeSBMLToString(document.sbml)).encode()
    return document.text.encode()


def _check_hierarchy(files: Files, document: Document) -> None:
    """Applies the rules of the comp package alone."""
    document.sbml.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.sbml.setConsistencyChecks(libsbml.LIBSBML_CAT_MODELING_PRACTICE, False)
    document.sbml.checkConsistency()
    errors = [
        error
        for error in _logged_errors(document.sbml)
        if error.getPackage() == "comp" and error.getErrorId() not in _ABOUT_THE_FLAT_MODEL
    ]
    _report_errors(files, document.name, errors)
    document.sbml.getErrorLog().clearLog()


class _Hierarchy:
    def __init__(self, files: Files, main: Document) -> None:
        self._files = files
        self._documents = {main.name: main}
        self._sizes: dict[tuple[str, str | None], int] = {}
        unvisited = [main]
        while unvisited:
            for _, name in self._externals(unvisited.pop()):
                if name not in self._documents:
                    self._documents[name] = _read_document(files, name)
                    unvisited.append(self._documents[name])

    def size(self, document: Document, model_id: str | None, users: tuple[object, ...]) -> int:
        """Counts the elements of a model and its submodels. The id None is the main model."""
        key = (document.name, model_id)
        if key in users:
            raise InputError(f"{document.name}: the model {model_id or ''!r} contains itself.")
        if len(users) > limits.DEFINITION_DEPTH:
            raise limits.exceeded(document.name, "nested submodels", limits.DEFINITION_DEPTH)
        if key not in self._sizes:
            self._sizes[key] = self._measure(document, model_id, (*users, key))
        return self._sizes[key]

    def write_copies(self, directory: Path) -> Path:
        """Writes a copy of each file, and gives the path of the main file's copy."""
        copies = {name: f"model{i}.xml" for i, name in enumerate(self._documents)}
        for name, document in self._documents.items():
            for definition, source in self._externals(document):
                definition.setSource(copies[source])
                definition.unsetMd5()
            # libSBML's writer would round the numbers to 15 digits, so the markup is copied.
            for element in document.markup.root.descendants():
                if element.name == "externalModelDefinition":
                    element.attributes = {
                        key: copies[self._files.beside(name, value)]
                        if key.rpartition(":")[2] == "source"
                        else value
                        for key, value in element.attributes.items()
                        if key.rpartition(":")[2] != "md5"
                    }
            (directory / copies[name]).write_text(document.markup.text(), encoding="utf-8")
        return directory / "model0.xml"

    def _measure(self, document: Document, model_id: str | None, users: tuple[object, ...]) -> int:
        for definition, source in self._externals(document):
            if definition.getId() == model_id:
                return self.size(self._documents[source], definition.getModelRef() or None, users)
        main, plugin = document.sbml.getModel(), document.sbml.getPlugin("comp")
        models = {m.getId(): m for m in (plugin.getListOfModelDefinitions() if plugin else ())}
        models |= {main.getId(): main}
        if model_id is not None and model_id not in models:
            hint = suggestion(model_id, models)
            raise InputError(f"{document.name} defines no model {model_id!r}.{hint}")
        model = main if model_id is None else models[model_id]
        submodels = model.getPlugin("comp").getListOfSubmodels() if plugin else ()
        own = 1 + model.getListOfAllElements().getSize()
        return own + sum(self.size(document, sub.getModelRef(), users) for sub in submodels)

    def _externals(self, document: Document) -> list[tuple[Any, str]]:
        """Each external model definition, with the name of its file."""
        plugin = document.sbml.getPlugin("comp")
        return [
            (definition, self._files.beside(document.name, definition.getSource()))
            for definition in (plugin.getListOfExternalModelDefinitions() if plugin else ())
        ]
