"""Problems that come with the package. Each is a folder here that holds a problem.yaml."""

from importlib.resources import files
from os import PathLike
from pathlib import Path

from sensifit.errors import InputError

__all__ = ["EXAMPLE_NAMES", "write_example"]

#: The names that `write_example` takes. A folder's name has underscores in place of the hyphens.
EXAMPLE_NAMES = ("alpha-pinene", "calcium", "three-step")


def write_example(name: str, directory: str | PathLike[str]) -> Path:
    """Write the PEtab files of a bundled example. No file is overwritten.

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
