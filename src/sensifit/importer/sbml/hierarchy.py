"""Flattens a model that uses the comp package.

libSBML would open the external models itself. Instead they are read like any other file, and it is
handed copies in a temporary directory that refer to nothing but each other.
"""

import tempfile
from pathlib import Path
from typing import Any

import libsbml

from sensifit.errors import InputError
from sensifit.importer import limits
from sensifit.importer.files import Files
from sensifit.importer.messages import suggestion
from sensifit.importer.sbml.document import Document, logged_errors, read_document, report_errors

#: These only say that the flat model has errors by the rules of SBML's core.
_ABOUT_THE_FLAT_MODEL = (
    libsbml.CompFlatModelNotValid,
    libsbml.CompLineNumbersUnreliable,
    libsbml.CompModelFlatteningFailed,
)


def read_flat_document(files: Files, name: str) -> Document:
    main = read_document(files, name)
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
    report_errors(files, name, logged_errors(main.sbml))
    if status != libsbml.LIBSBML_OPERATION_SUCCESS:
        reason = libsbml.OperationReturnValue_toString(status)
        raise InputError(f"{name}: the submodels cannot be flattened. {reason}")
    return main


def _check_hierarchy(files: Files, document: Document) -> None:
    """Applies the rules of the comp package alone."""
    document.sbml.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.sbml.setConsistencyChecks(libsbml.LIBSBML_CAT_MODELING_PRACTICE, False)
    document.sbml.checkConsistency()
    errors = [
        error
        for error in logged_errors(document.sbml)
        if error.getPackage() == "comp" and error.getErrorId() not in _ABOUT_THE_FLAT_MODEL
    ]
    report_errors(files, document.name, errors)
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
                    self._documents[name] = read_document(files, name)
                    unvisited.append(self._documents[name])

    def size(self, document: Document, model_id: str | None, users: tuple[object, ...]) -> int:
        """The SBML elements of a model, with those of its submodels. None names the main one."""
        key = (document.name, model_id)
        if key in users:
            raise InputError(f"{document.name}: the model {model_id or ''!r} contains itself.")
        if len(users) > limits.DEFINITION_DEPTH:
            raise limits.exceeded(document.name, "nested submodels", limits.DEFINITION_DEPTH)
        if key not in self._sizes:
            self._sizes[key] = self._measure(document, model_id, (*users, key))
        return self._sizes[key]

    def write_copies(self, directory: Path) -> Path:
        """Gives the path of the main file's copy."""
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
