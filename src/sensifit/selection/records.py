"""The tables of a model selection, and the file that mirrors them. See docs/result-format.md."""

import contextlib
import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sensifit.errors import InputError
from sensifit.fitting.criteria import Criteria
from sensifit.fitting.result import FitResult
from sensifit.importer.petab.model_space import ModelSpace
from sensifit.problem import Problem
from sensifit.results import Contents, OutputError, ResultStore, Table, TableFile, header
from sensifit.results.image import Row
from sensifit.results.settings import differences
from sensifit.results.table import Record
from sensifit.results.table_file import with_arrays
from sensifit.selection.nesting import FittedModel

FORMAT, FORMAT_VERSION = header.SELECTION_FORMAT, 1
FITTED, FAILED, CRASHED = "fitted", "failed", "crashed"
# The number under which the files of PEtab Select itself are saved.
_OWN_FILES = -1
_FINGERPRINT = "problem_fingerprint"


@dataclass(frozen=True)
class SavedFamily:
    #: The name of its YAML file, for other programs.
    entry: str
    #: JSON: the linear bounds of each parameter that its candidates may estimate.
    bounds: str
    has_priors: bool


@dataclass(frozen=True)
class SavedFamilyFile:
    family: int
    name: str
    #: A series with the column "bytes". An empty file has none.
    content: Row | None = None


@dataclass(frozen=True)
class SavedCandidate:
    id: str
    status: str
    message: str = ""
    #: Its row of `FAMILIES`, or -1 if its problem cannot be loaded.
    family: int = -1
    step: int = 0
    method: str = ""
    predecessor: str = ""
    nllh: float = math.inf
    n_parameters: int = 0
    n_measurements: int = 0
    #: JSON: linear values by id. The estimates of a candidate that failed are NaN.
    estimates: str = "{}"
    fixed: str = "{}"
    n_starts: int = 0
    times_found: int = 0
    seconds: float = 0.0
    #: JSON: the attributes and tables of its own result file, without the problem's files.
    fit: str = ""

    @property
    def criteria(self) -> Criteria:
        return Criteria(self.nllh, self.n_parameters, self.n_measurements)


@dataclass(frozen=True)
class SearchEnd:
    #: Why the search could not go on, or "" if it came to its end.
    failure: str


FAMILIES = Table("problems", SavedFamily)
FILES = Table("problem_files", SavedFamilyFile)
CANDIDATES = Table("candidates", SavedCandidate)
ENDS = Table("ends", SearchEnd)


def packed_fit(result: FitResult) -> str:
    contents = result.store.contents
    tables = {name: rows for name, rows in contents.tables.items() if name != header.FILES.name}
    parts = {"attributes": contents.attributes, "tables": tables}
    return json.dumps(parts, default=lambda array: array.tolist())


class SelectionStore:
    """Rows are only ever added."""

    def __init__(self, contents: Contents, name: str = "The selection") -> None:
        attributes = contents.attributes
        if attributes.get("format") == header.FORMAT:
            raise InputError(f"{name} holds one fit, and not a model selection.")
        if attributes.get("format") != FORMAT:
            raise InputError(f"{name} is an HDF5 file, but not a model selection of sensifit.")
        if attributes.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"{name} has format version {attributes.get('format_version')}, and this "
                f"sensifit reads version {FORMAT_VERSION}. Upgrade sensifit."
            )
        self.contents, self._name = contents, name
        self._file: TableFile | None = None
        try:
            self.settings: dict[str, Any] = dict(json.loads(attributes["settings"]))
            self.criterion, self.method = self.settings["criterion"], self.settings["method"]
            #: How many models the model space has.
            self.n_models = int(attributes["n_models"])
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{name} is damaged: its settings cannot be read.") from None

    @classmethod
    def new(
        cls, space: ModelSpace, problems: Sequence[Problem], settings: Mapping[str, Any]
    ) -> Self:
        """`problems` are those of the families."""
        own = space.source
        attributes = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "sensifit_version": header.environment()["sensifit"],
            "environment": json.dumps(header.environment()),
            "problem_entry": own.entry,
            _FINGERPRINT: space.digest(),
            "n_models": str(space.n_models),  # it may not fit into 64 bits
            "settings": json.dumps(settings),
        }
        store = cls(Contents(attributes, {CANDIDATES.name: []}))
        for problem in problems:
            bounds = {one.id: (one.lower, one.upper) for one in problem.estimation.parameters}
            family = SavedFamily(problem.source.entry, json.dumps(bounds), bool(problem.priors))
            store.append(FAMILIES, family)
        for number, source in [(_OWN_FILES, own), *enumerate(one.source for one in problems)]:
            for name, content in source.files.items():
                series = {"bytes": np.frombuffer(content, np.uint8)}
                store.append(FILES, SavedFamilyFile(number, name, series))
        return store

    @property
    def candidates(self) -> dict[str, SavedCandidate]:
        """By id, in the order of the search. Of one that was fitted again, the last row counts."""
        rows = {one.id: one for one in CANDIDATES.records(self.contents)}
        return {one.id: one for one in sorted(rows.values(), key=lambda one: (one.step, one.id))}

    @property
    def end(self) -> SearchEnd | None:
        return next(reversed(ENDS.records(self.contents)), None)

    def score(self, candidate: SavedCandidate) -> float:
        """By the problem's criterion. The lowest is the best, so a likelihood is given as nllh."""
        return float(getattr(candidate.criteria, self.column))

    @property
    def column(self) -> str:
        """The attribute of `Criteria` by which the models are ranked."""
        return {"AIC": "aic", "AICc": "aicc", "BIC": "bic"}.get(self.criterion, "nllh")

    def as_model(self, candidate: SavedCandidate) -> FittedModel:
        estimates, fixed = json.loads(candidate.estimates), json.loads(candidate.fixed)
        bounds, has_priors = (
            self._bounds[candidate.family] if candidate.family >= 0 else ({}, False)
        )
        own = {name: bounds[name] for name in estimates}
        return FittedModel(
            candidate.id, candidate.family, candidate.nllh, estimates, fixed, own, has_priors
        )

    @cached_property
    def _bounds(self) -> list[tuple[dict[str, Any], bool]]:
        return [(json.loads(f.bounds), f.has_priors) for f in FAMILIES.records(self.contents)]

    def fit_of(self, candidate: SavedCandidate, problem: Problem | None) -> FitResult:
        """Without its `problem`, that is loaded from the saved files when it is needed."""
        try:
            parts = json.loads(candidate.fit)
            tables = {name: list(map(with_arrays, rows)) for name, rows in parts["tables"].items()}
            contents = Contents(dict(parts["attributes"]), tables)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(
                f"{self._name} is damaged: the fit of {candidate.id!r} cannot be read."
            ) from None
        tables[header.FILES.name] = [
            header.FILES.row(header.SavedFile(file.name, file.content))
            for file in FILES.records(self.contents)
            if file.family == candidate.family
        ]
        return FitResult(ResultStore(contents), problem)

    def require_same_run(self, wanted: "SelectionStore") -> None:
        remedy = "It was left as it is. Choose another output file, or overwrite this one."
        ours, theirs = (one.contents.attributes.get(_FINGERPRINT) for one in (self, wanted))
        if ours != theirs:
            raise InputError(
                f"{self._name} holds the selection of another problem (its files differ). {remedy}"
            )
        if cause := "; ".join(differences("settings", self.settings, wanted.settings)):
            raise InputError(
                f"{self._name} holds a selection with other settings ({cause}). {remedy}"
            )

    def append(self, table: Table[Record], record: Record) -> None:
        """If the file cannot take it, the work goes on in memory, with a warning."""
        row = table.row(record)
        self.contents.tables.setdefault(table.name, []).append(row)
        if self._file:
            try:
                self._file.append(table.name, row)
            except OutputError as error:
                self._file = None
                warnings.warn(f"{error} Further models are kept in memory only.", stacklevel=2)

    @contextlib.contextmanager
    def mirrored_in(self, file: TableFile | None) -> Iterator[None]:
        """Within it, each new row is saved at once. `file` must hold the same rows."""
        self._file = file
        try:
            yield
        finally:
            file, self._file = self._file, None
            if file:
                try:
                    file.consolidate()
                except OutputError as error:
                    warnings.warn(f"{error} Only sensifit can read all of it.", stacklevel=2)
