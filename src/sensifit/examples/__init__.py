"""Problems that come with the package. Each is a folder here.

A folder holds either PEtab files, or a model and data from which `define` makes them.
"""

from importlib.resources import as_file, files
from os import PathLike
from pathlib import Path
from typing import Any

from sensifit.errors import InputError
from sensifit.importer import defined_source

__all__ = ["EXAMPLE_NAMES", "write_example"]

#: The names that `write_example` takes. A folder's name has underscores in place of the hyphens.
EXAMPLE_NAMES = ("alpha-pinene", "calcium", "epidemic", "oral-doses", "three-step")
#: The data file and the other arguments of `define`.
_DEFINED: dict[str, tuple[str, dict[str, Any]]] = {
    "epidemic": (
        "data.csv",
        {
            "observables": {"Ill": "I"},
            "estimate": {"beta": (0.01, 10), "gamma": (0.01, 10), "I": (0.1, 100)},
            "noise": "negative-binomial",
        },
    ),
    "oral-doses": (
        "data.xlsx",
        {
            "observables": {"Plasma (mg/L)": "central / V"},
            "estimate": {"ka": (0.5, 50), "CL": (0.1, 100), "V": (5, 500)},
            "by": "Subject",
            "inputs": {"Dose (mg)": "dose"},
            "separate": ["V"],
            "noise": "log-normal",
        },
    ),
}


def write_example(name: str, directory: str | PathLike[str]) -> Path:
    """Write the PEtab files of a bundled example. No file is overwritten.

    "epidemic" and "oral-doses" also come with the Antimony model and the simulated data from
    which those files are made.

    Args:
        name: One of `EXAMPLE_NAMES`.
        directory: Where to write the files. It is made if it does not exist.

    Returns:
        The path of the problem's YAML file.

    Raises:
        InputError: If there is no such example, if the directory holds a different file of the
            same name as one of the example's, or if it cannot be written.

    Example:
        >>> from sensifit.examples import write_example
        >>> write_example("calcium", "calcium").name
        'problem.yaml'
    """
    if name not in EXAMPLE_NAMES:
        raise InputError(f"There is no example {name!r}. Choose from: {', '.join(EXAMPLE_NAMES)}.")
    target = Path(directory).expanduser()
    folder = files(__name__) / name.replace("-", "_")
    contents = {
        target / file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()
    }
    if name in _DEFINED:
        data, arguments = _DEFINED[name]
        with as_file(folder / "model.ant") as model, as_file(folder / data) as table:
            source = defined_source(model, table, arguments)
        contents |= {target / file: content for file, content in source.files.items()}
    try:
        existing = {path for path in contents if path.exists()}
        if different := sorted(p.name for p in existing if p.read_bytes() != contents[p]):
            raise InputError(
                f"{target} already has a different {', '.join(different)}. Nothing was written: "
                "choose another directory."
            )
        target.mkdir(parents=True, exist_ok=True)
        for path in contents.keys() - existing:
            path.write_bytes(contents[path])
    except OSError as error:
        raise InputError(f"Cannot write the example to {target}: {error.strerror}.") from None
    return target / "problem.yaml"
