"""The columns of PEtab's tables, by version."""

import re
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Schema:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    #: Columns of other versions and programs. They have no effect here, which the user is told.
    inert: tuple[str, ...] = ()
    #: Likewise, but rows would mean something else without them, unless they hold only defaults.
    refused: tuple[str, ...] = ()
    #: Whether further columns carry values, not remarks.
    is_open: bool = False

    @property
    def known(self) -> tuple[str, ...]:
        return (*self.required, *self.optional, *self.inert, *self.refused)


#: Whatever is written in these is taken as it is.
FREE_TEXT = ("conditionName", "observableName", "parameterName", "name", "datasetId", "replicateId")
#: How R, pandas and spreadsheets write an empty cell.
EMPTY_MARKERS = frozenset({"nan", "NaN", "NAN", "Nan", "NA", "N/A", "n/a", "#N/A", "<NA>"})
#: In these a marker may be an id or a formula. It is kept until the problem's ids are known.
WITH_IDS = (
    *("observableId", "parameterId", "conditionId", "experimentId", "modelId", "targetId"),
    *("simulationConditionId", "preequilibrationConditionId", "petabEntityId", "modelEntityId"),
    *("observableFormula", "noiseFormula", "targetValue", "observableParameters"),
    "noiseParameters",
)
#: The values with which an inert or refused column changes nothing.
DEFAULTS = {
    "parameterScale": "lin",
    "observableTransformation": "lin",
    "noiseDistribution": "normal",
    "operationType": "setCurrentValue",
}

#: pyPESTO's columns for censored data.
_CENSORING = ("measurementType", "censoringBounds")
#: Its column for ordinal data, and those that pharmacometric programs have.
_ROW_MODIFIERS = (
    *("measurementCategory", "censored", "censoring", "cens", "blq", "lloq", "uloq", "weight"),
)
_PRIORS_V1 = (
    *("objectivePriorType", "objectivePriorParameters"),
    *("initializationPriorType", "initializationPriorParameters"),
)
_PRIORS_V2 = ("priorDistribution", "priorParameters")
_PLACEHOLDERS = ("observablePlaceholders", "noisePlaceholders")
_OVERRIDES = ("observableParameters", "noiseParameters", "datasetId", "replicateId")
_PARAMETERS = Schema(
    ("parameterId", "estimate"), ("parameterName", "lowerBound", "upperBound", "nominalValue")
)
_OBSERVABLES = Schema(
    ("observableId", "observableFormula", "noiseFormula"), ("observableName", "noiseDistribution")
)

PARAMETERS = {
    1: Schema(
        (*_PARAMETERS.required, "parameterScale"),
        (*_PARAMETERS.optional, *_PRIORS_V1),
        inert=(*_PRIORS_V2, "priorType"),
    ),
    2: Schema(
        _PARAMETERS.required,
        (*_PARAMETERS.optional, *_PRIORS_V2),
        inert=("parameterScale", *_PRIORS_V1),
    ),
}
OBSERVABLES = {
    1: replace(
        _OBSERVABLES,
        optional=(*_OBSERVABLES.optional, "observableTransformation"),
        inert=_PLACEHOLDERS,
    ),
    2: replace(
        _OBSERVABLES,
        optional=(*_OBSERVABLES.optional, *_PLACEHOLDERS),
        refused=("observableTransformation",),
    ),
}
MEASUREMENTS = {
    1: Schema(
        ("observableId", "simulationConditionId", "time", "measurement"),
        ("preequilibrationConditionId", *_OVERRIDES, *_CENSORING),
        inert=("observableTransformation", "noiseDistribution", *_ROW_MODIFIERS),
        refused=("observableFormula", "noiseFormula"),
    ),
    2: Schema(
        ("observableId", "time", "measurement"),
        ("experimentId", "modelId", *_OVERRIDES, *_CENSORING),
        inert=("observableTransformation", "noiseDistribution", *_ROW_MODIFIERS),
        refused=(
            *("simulationConditionId", "preequilibrationConditionId", "conditionId"),
            *("observableFormula", "noiseFormula"),
        ),
    ),
}
#: For a version 1 problem that has no conditions.
UNCONDITIONED_MEASUREMENTS = replace(
    MEASUREMENTS[1],
    required=MEASUREMENTS[2].required,
    optional=("simulationConditionId", *MEASUREMENTS[1].optional),
)
CONDITIONS = {
    1: Schema(("conditionId",), is_open=True),
    2: Schema(
        ("conditionId", "targetId", "targetValue"),
        ("conditionName",),
        refused=("operationType", "valueType"),
    ),
}
EXPERIMENTS = Schema(
    ("experimentId", "time", "conditionId"), refused=("repeatEvery", "preequilibrationConditionId")
)
MAPPINGS = Schema(("petabEntityId",), ("modelEntityId", "name"))


def folded(column: str) -> str:
    """What is left of a column's name without letter case, spaces and underscores."""
    return re.sub(r'[\s_"]', "", column).casefold()
