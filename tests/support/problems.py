"""Writes small SBML models and PEtab problems.

    path = write_problem(
        tmp_path,
        species={"A": 1, "B": 0},
        parameters={"k": 0.5},
        reactions=[("A -> 2 B", "k * A")],
        observables={"a": "A", "b": ("B", "sigma")},
        measurements=[("a", 1.0, 0.6), ("b", 2.0, 1.2)],
        estimate={"k": 0.5, "sigma": {"nominalValue": 0.1, "parameterScale": "log10"}},
    )

Model formulas are in libSBML's Level 3 syntax, where `log` is decimal and `ln` natural.
"""

from pathlib import Path

import libsbml
import yaml


def sbml_text(
    *,
    species=None,
    parameters=None,
    compartments=None,
    reactions=(),
    rate_rules=None,
    assignment_rules=None,
    initial_assignments=None,
    functions=None,
    events=(),
    edit=None,
):
    """An SBML Level 3 Version 2 model.

    species: id -> initial concentration, or a dict of attributes (initialAmount, compartment,
        hasOnlySubstanceUnits, boundaryCondition, constant, conversionFactor).
    parameters, compartments: id -> value or None. The default compartment is "cell", of size 1.
    reactions: ("A + B -> 2 C", rate) or (equation, rate, {local parameter: value}); ids r0, r1...
    rate_rules, assignment_rules, initial_assignments: id -> formula.
    functions: id -> "lambda(x, x^2)".
    events: dicts with trigger and assignments, and optionally delay, priority, persistent,
        initial_value and values_from_trigger_time; the last three default to True.
    edit: called with the libsbml.Model before it is written.
    """
    document = libsbml.SBMLDocument(3, 2)
    model = _set(document.createModel(), id="model")
    compartments = compartments or {"cell": 1}
    rate_rules, assignment_rules = rate_rules or {}, assignment_rules or {}
    varying = {*rate_rules, *assignment_rules, *(k for e in events for k in e["assignments"])}
    for name, formula in (functions or {}).items():
        _set(model.createFunctionDefinition(), id=name, math=formula)
    for name, size in compartments.items():
        constant = name not in varying
        _set(model.createCompartment(), id=name, size=size, constant=constant, spatialDimensions=3)
    for name, given in (species or {}).items():
        attributes = {
            "compartment": next(iter(compartments)),
            "hasOnlySubstanceUnits": False,
            "boundaryCondition": False,
            "constant": False,
        } | (given if isinstance(given, dict) else {"initialConcentration": given})
        _set(model.createSpecies(), id=name, **attributes)
    unlisted = dict.fromkeys(n for n in assignment_rules if model.getElementBySId(n) is None)
    for name, value in (unlisted | (parameters or {})).items():
        _set(model.createParameter(), id=name, value=value, constant=name not in varying)
    for name, formula in (initial_assignments or {}).items():
        _set(model.createInitialAssignment(), symbol=name, math=formula)
    for name, formula in assignment_rules.items():
        _set(model.createAssignmentRule(), variable=name, math=formula)
    for name, formula in rate_rules.items():
        _set(model.createRateRule(), variable=name, math=formula)
    for i, reaction in enumerate(reactions):
        _add_reaction(model, f"r{i}", *reaction)
    for i, event in enumerate(events):
        _add_event(model, **{"id": f"event{i}"} | event)
    if edit:
        edit(model)
    return libsbml.writeSBMLToString(document)


def write_sbml(directory, name="model.xml", **model):
    """Takes the arguments of `sbml_text`."""
    path = Path(directory) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(sbml_text(**model), encoding="utf-8")
    return path


def write_problem(
    directory,
    *,
    observables,
    measurements,
    estimate=None,
    fixed=None,
    conditions=None,
    experiments=None,
    mapping=None,
    version=1,
    **model,
):
    """Writes problem.yaml and its files, and gives its path. `model` is as for `sbml_text`.

    observables: id -> formula (noise 1), (formula, noise), or a dict of PEtab columns.
    measurements: (observable, time, value), then optionally the condition (v1) or experiment
        (v2), then optionally a dict of more columns. The default is the first one.
    estimate: id -> nominal value (linear scale, bounds -1000 and 1000), or a dict of columns.
        With a logarithmic parameterScale the default lower bound is 1e-6.
    fixed: id -> value, for rows that are not estimated.
    conditions: id -> {target: value}.
    experiments: v2 only, id -> [(time, condition or "")]. By default each condition has one of
        the same id that starts at 0.
    mapping: v2 only, PEtab id -> model id.
    """
    directory = Path(directory)
    write_sbml(directory, **model)
    tables = {
        "observable": [_observable(name, given) for name, given in observables.items()],
        "parameter": _parameters(estimate or {}, fixed or {}, version),
    }
    if version == 1:
        conditions = conditions or {"c0": {}}
        tables["condition"] = [{"conditionId": name, **c} for name, c in conditions.items()]
        column, default = "simulationConditionId", next(iter(conditions))
    else:
        conditions = conditions or {}
        experiments = experiments or {n: [(0, n if c else "")] for n, c in conditions.items()}
        tables["condition"] = [
            {"conditionId": name, "targetId": target, "targetValue": value}
            for name, changes in conditions.items()
            for target, value in changes.items()
        ]
        tables["experiment"] = [
            {"experimentId": name, "time": time, "conditionId": condition}
            for name, periods in experiments.items()
            for time, condition in periods
        ]
        tables["mapping"] = [
            {"petabEntityId": ours, "modelEntityId": theirs}
            for ours, theirs in (mapping or {}).items()
        ]
        column, default = "experimentId", next(iter(experiments), "")
    tables["measurement"] = [_measurement(column, default, *row) for row in measurements]

    files, header = {}, (*_PARAMETER_COLUMNS, *["parameterScale"] * (version == 1))
    for kind, rows in tables.items():
        if rows or kind == "parameter":
            write_table(directory / f"{kind}s.tsv", rows, header if not rows else ())
            files[f"{kind}_files"] = [f"{kind}s.tsv"]
    if version == 1:
        (parameter_file,) = files.pop("parameter_files")
        config = {"format_version": 1, "parameter_file": parameter_file}
        config["problems"] = [{"sbml_files": ["model.xml"], **files}]
    else:
        models = {"model": {"location": "model.xml", "language": "sbml"}}
        config = {"format_version": "2.0.0", "model_files": models, **files}
    path = directory / "problem.yaml"
    path.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    return path


def write_table(path, rows, columns=()):
    columns = list(dict.fromkeys([*columns, *(column for row in rows for column in row)]))
    lines = [columns, *([str(row.get(column, "")) for column in columns] for row in rows)]
    Path(path).write_text("".join("\t".join(line) + "\n" for line in lines), encoding="utf-8")


_PARAMETER_COLUMNS = ("parameterId", "lowerBound", "upperBound", "nominalValue", "estimate")


def _set(element, **attributes):
    for name, value in attributes.items():
        if value is None:
            continue
        if name == "math":
            value = libsbml.parseL3Formula(str(value))
            assert value is not None, libsbml.getLastParseL3Error()
        elif name in ("size", "value", "initialAmount", "initialConcentration", "stoichiometry"):
            value = float(value)
        status = getattr(element, f"set{name[0].upper()}{name[1:]}")(value)
        assert status == libsbml.LIBSBML_OPERATION_SUCCESS, (name, value)
    return element


def _add_reaction(model, name, equation, rate, local_parameters=None):
    reaction = _set(model.createReaction(), id=name, reversible=False)
    creators = (reaction.createReactant, reaction.createProduct)
    for side, create in zip(equation.split("->"), creators, strict=True):
        for words in filter(None, map(str.split, side.split("+"))):
            count = words[0] if len(words) == 2 else 1
            _set(create(), species=words[-1], stoichiometry=count, constant=True)
    law = _set(reaction.createKineticLaw(), math=rate)
    for local, value in (local_parameters or {}).items():
        _set(law.createLocalParameter(), id=local, value=value)


def _add_event(
    model,
    *,
    id,
    trigger,
    assignments,
    delay=None,
    priority=None,
    persistent=True,
    initial_value=True,
    values_from_trigger_time=True,
):
    event = _set(model.createEvent(), id=id, useValuesFromTriggerTime=values_from_trigger_time)
    _set(event.createTrigger(), math=trigger, persistent=persistent, initialValue=initial_value)
    if delay is not None:
        _set(event.createDelay(), math=delay)
    if priority is not None:
        _set(event.createPriority(), math=priority)
    for target, formula in assignments.items():
        _set(event.createEventAssignment(), variable=target, math=formula)


def _observable(name, given):
    if not isinstance(given, dict):
        formula, noise = given if isinstance(given, tuple) else (given, 1)
        given = {"observableFormula": formula, "noiseFormula": noise}
    return {"observableId": name, "noiseFormula": 1, **given}


def _parameters(estimate, fixed, version):
    scale = {"parameterScale": "lin"} if version == 1 else {}
    no, yes = (0, 1) if version == 1 else ("false", "true")
    rows = []
    for name, given in estimate.items():
        given = given if isinstance(given, dict) else {"nominalValue": given}
        lower = -1000 if given.get("parameterScale", "lin") == "lin" else 1e-6
        bounds = {"lowerBound": lower, "upperBound": 1000}
        rows.append({"parameterId": name, **scale, **bounds, "estimate": yes, **given})
    for name, value in fixed.items():
        row = dict.fromkeys(_PARAMETER_COLUMNS, "") | scale
        rows.append(row | {"parameterId": name, "nominalValue": value, "estimate": no})
    return rows


def _measurement(column, default, observable, time, value, *more):
    row = {"observableId": observable, column: default, "time": time, "measurement": value}
    for item in more:
        row |= item if isinstance(item, dict) else {column: item}
    return row
