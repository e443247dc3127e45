"""Settings as JSON, compared so that a saved result outlives changes to the code.

The schema of a set of options is its dataclass. A field that a saved result lacks counts as having
its default, so a new field's default must give the behaviour from before it. Where it cannot, the
field's metadata has that value as "formerly". A class is saved by its name, or by its own attribute
`stored_name`, which keeps the name that it had when it was released.
"""

import dataclasses
import inspect
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


class DescribedSettings(dict[str, Any]):
    """Settings by name, as JSON data."""

    def __init__(self, values: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
        super().__init__(values)
        #: What a saved result that lacks a name stands for. For any other name that is None.
        self.defaults = dict(defaults)


def describe(setting: object, depth: int = 7) -> Any:
    """`setting` as JSON data. An object is its class's name and its public attributes."""
    if isinstance(setting, np.ndarray | np.generic):
        setting = setting.tolist()
    if setting is None or isinstance(setting, str | int | float):
        return setting
    if inspect.isroutine(setting) or isinstance(setting, type):
        return setting.__qualname__
    name = vars(type(setting)).get("stored_name", type(setting).__qualname__)
    if depth == 0:  # attributes may refer to each other
        return name
    if isinstance(setting, list | tuple):
        return [describe(item, depth - 1) for item in setting]
    if isinstance(setting, Mapping):
        return {str(key): describe(item, depth - 1) for key, item in setting.items()}
    public = {k: v for k, v in getattr(setting, "__dict__", {}).items() if not k.startswith("_")}
    defaults = describe(dict(_defaults(setting)), depth)
    return DescribedSettings({"class": name, **describe(public, depth)}, defaults)


def describe_together(*parts: object) -> DescribedSettings:
    """The fields of these dataclasses, side by side."""
    whole = DescribedSettings({}, {})
    for part in map(describe, parts):
        whole.update(part)
        whole.defaults.update(part.defaults)
    del whole["class"]
    return whole


def differences(name: str, saved: Any, wanted: Any) -> Iterator[str]:
    """In words, each setting that is not the same."""
    if isinstance(saved, dict) and isinstance(wanted, dict):
        if saved.get("class") != wanted.get("class"):
            yield from differences(name, saved.get("class"), wanted.get("class"))
            return
        completed = wanted.defaults | saved if isinstance(wanted, DescribedSettings) else saved
        for key in saved | wanted:
            yield from differences(key, completed.get(key), wanted.get(key))
    elif isinstance(saved, list) and isinstance(wanted, list) and len(saved) == len(wanted):
        if any(any(differences(name, *pair)) for pair in zip(saved, wanted, strict=True)):
            yield f"{name} is {saved!r} there and {wanted!r} here"
    # As text, NaN equals itself.
    elif saved != wanted and json.dumps(saved) != json.dumps(wanted):
        yield f"{name} is {saved!r} there and {wanted!r} here"


def _defaults(setting: Any) -> Iterator[tuple[str, Any]]:
    for field in dataclasses.fields(setting) if dataclasses.is_dataclass(setting) else ():
        if "formerly" in field.metadata:
            yield field.name, field.metadata["formerly"]
        elif field.default is not dataclasses.MISSING:
            yield field.name, field.default
        elif field.default_factory is not dataclasses.MISSING:
            yield field.name, field.default_factory()
