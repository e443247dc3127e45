"""The words and units with which figures label a problem's observables, conditions and axes."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from sensifit.errors import InputError
from sensifit.importer import labels
from sensifit.importer.files import Files
from sensifit.importer.source import ProblemSource

if TYPE_CHECKING:
    from sensifit.importer.petab.visualization import PlotRow
    from sensifit.importer.sbml.names import ModelNames

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")
_LONGEST_FORMULA = 30


class Naming:
    """The tables' own words come first, then the visualisation table's, and then the model's."""

    def __init__(self, source: ProblemSource) -> None:
        self._source, self._labels = source, labels(source)

    @cached_property
    def model(self) -> "ModelNames":
        """Of all the problem's models. A unit of time in which they differ is left out."""
        from sensifit.importer.petab.config import read_config
        from sensifit.importer.sbml.names import ModelNames, read_model_names

        files = Files.in_memory(self._source)
        names = (name for group in read_config(files).groups for name in group.models.values())
        models = [read_model_names(files, name) for name in dict.fromkeys(names)]
        return ModelNames(
            {key: name for one in models for key, name in one.names.items()},
            {key: unit for one in models for key, unit in one.units.items()},
            list(dict.fromkeys(state for one in models for state in one.states)),
            _only([one.time_unit for one in models]),
        )

    @cached_property
    def _plot_rows(self) -> list["PlotRow"]:
        from sensifit.importer.petab.visualization import read_plot_rows

        with contextlib.suppress(InputError):  # `fit` reports the table's faults
            return read_plot_rows(self._source)
        return []

    def observable(self, key: str) -> str:
        """Its name, with its unit if the name has one."""
        return self._labels.observables.get(key, key)

    def title(self, key: str) -> str:
        """An observable's name without a unit, for where an axis has that."""
        name = self.observable(key)
        bare = _UNIT.sub("", name)
        return bare if bare and name[len(bare) :].startswith(" ") else name

    def value_axis(self, key: str) -> str:
        if (name := self.observable(key)) != self.title(key):
            return name
        if stated := _only([r.y_label for r in self._plot_rows if r.observable == key]):
            return stated
        formula = self._labels.formulas.get(key, "").strip()
        if key in self._labels.observables:
            return _with_unit(name, self.model.units.get(formula, ""))
        is_telling = len(formula) <= _LONGEST_FORMULA and "observableParameter" not in formula
        return self.quantity(formula) if formula and is_telling else key.removeprefix("observable_")

    def time_axis(self, observable: str | None = None) -> str:
        times = self._labels.times
        if stated := times.get(observable or "") or _only(list(times.values())):
            return self._timed(stated)
        over_time = [r for r in self._plot_rows if r.against in ("", "time") and r.x_label]
        over_time = [r for r in over_time if r.simulation_style == "LinePlot"]
        own = [r for r in over_time if r.observable == observable] or over_time
        if own:
            return Counter(r.x_label for r in own).most_common(1)[0][0]
        return self._timed("time")

    def _timed(self, word: str) -> str:
        return _with_unit(word, self.model.time_unit if word.lower() in ("time", "t") else "")

    def condition(self, key: str) -> str:
        return self._labels.conditions.get(key, key)

    def quantity(self, key: str) -> str:
        """Of an id of the model, or of an observable. Any other text stays as it is."""
        if key in self._labels.formulas and key not in (*self.model.states, *self.model.names):
            return self.observable(key)
        if stated := _only([r.x_label for r in self._plot_rows if r.against == key]):
            return stated
        return _with_unit(self.model.names.get(key, key), self.model.units.get(key, ""))


def _only(texts: Sequence[str]) -> str:
    """The text that they all are, or ""."""
    return texts[0] if len(set(texts)) == 1 else ""


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
