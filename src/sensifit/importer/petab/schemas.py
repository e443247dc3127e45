"""The columns of PEtab's tables, by version."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Schema:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    #: Of the other version, or of older ones. Here they have no effect, which the user is told.
    inert: tuple[str, ...] = ()
    #: Of the other version, and too weighty to pass over unless they hold only defaults.
    refused: tuple[str, ...] = ()
    #: Whether further columns carry values, not remarks.
    is_open: bool = False

    @property
    def known(self) -> tuple[str, ...]:
        return (*self.required, *self.optional, *self.inert, *self.refused)


#: Whatever is written in these is taken as it is.
FREE_TEXT = ("conditionName", "observableName", "parameterName", "name", "datasetId", "replicateId")
#: "NA" is an id in these. Elsewhere it marks an empty cell, as R and pandas write it.
NEVER_MISSING = ("observableId", "parameterId", "targetId", "observableFormula")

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
        ("preequilibrationConditionId", *_OVERRIDES),
        inert=("observableTransformation", "noiseDistribution"),
    ),
    2: Schema(
        ("observableId", "time", "measurement"),
        ("experimentId", "modelId", *_OVERRIDES),
        refused=("simulationConditionId", "preequilibrationConditionId"),
    ),
}
CONDITIONS = {
    1: Schema(("conditionId",), ("conditionName",), is_open=True),
    2: Schema(("conditionId", "targetId", "targetValue"), ("conditionName",)),
}
EXPERIMENTS = Schema(("experimentId", "time", "conditionId"))
MAPPINGS = Schema(("petabEntityId",), ("modelEntityId", "name"))
