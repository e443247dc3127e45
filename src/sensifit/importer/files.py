"""The one place that opens users' files and decodes them."""

import codecs
import os
import posixpath
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import unquote

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer import limits
from sensifit.importer.messages import Notes, suggestion
from sensifit.importer.source import ProblemSource

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or ZIP archive. Save or unpack it as text",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as tab-separated text",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"\x89HDF": "an HDF5 file",
}
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_URL = re.compile(r"[a-z][a-z0-9+.-]+://|urn:", re.IGNORECASE)


class Files:
    """The files of one problem, by the names that its entry file gives them."""

    def __init__(self, entry: str, directory: Path | None, contents: Mapping[str, bytes]) -> None:
        self.entry = entry
        self.notes = Notes()
        self._directory = directory
        self._contents = dict(contents)

    @classmethod
    def on_disk(cls, path: str | os.PathLike[str]) -> "Files":
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
        entry = Path(os.path.expanduser(_local_name(os.fsdecode(path))))
        if os.path.isdir(entry):
            found = sorted(p.name for p in entry.iterdir() if p.suffix.lower() in (".yaml", ".yml"))
            hint = f" Did you mean {str(entry / found[0])!r}?" if found else ""
            raise InputError(f"{entry} is a directory, not a file.{hint}")
        return cls(entry.name, entry.parent, {})

    @classmethod
    def in_memory(cls, source: ProblemSource) -> "Files":
        return cls(source.entry, None, source.files)

    @property
    def is_on_disk(self) -> bool:
        return self._directory is not None

    def source(self) -> ProblemSource:
        return ProblemSource(self.entry, dict(self._contents))

    def beside(self, name: str, reference: str) -> str:
        """The name of the file to which the URI `reference` in the file `name` points."""
        target = _local_name(reference) if ":" in reference else unquote(reference)
        folder = posixpath.dirname(_local_name(name).replace("\\", "/"))
        return posixpath.normpath(posixpath.join(folder, target))

    def content(self, name: str, most_bytes: int) -> bytes:
        if name not in self._contents:
            self._contents[name] = self._read(name, most_bytes)
        if len(self._contents[name]) > most_bytes:
            raise limits.exceeded(name, "bytes", most_bytes)
        return self._contents[name]

    def text(self, name: str, most_bytes: int = limits.FILE_BYTES) -> str:
        """The decoded file, with "\\n" for every kind of line end."""
        # DOS programs end a file with Ctrl-Z.
        text = self._decode(name, self.content(name, most_bytes)).lstrip("\ufeff").rstrip("\x1a")
        if "\0" in text:
            raise InputError(f"{name} is not a text file.")
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

    def _read(self, name: str, most_bytes: int) -> bytes:
        local = _local_name(name)
        if self._directory is None:
            raise InputError(f"{name} is not among the problem's files.")
        # Windows writes backslashes, and macOS stores accents apart from their letters.
        slashed = local.replace("\\", "/")
        spellings = [local, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))]
        paths = [self._directory / spelling for spelling in spellings]
        path = next((path for path in paths if os.path.exists(path)), None)
        if path is None:
            named = "" if name == self.entry else f", which {self.entry} needs,"
            hint = suggestion(paths[1].name, _listing(paths[1].parent))
            raise InputError(f"The file {paths[0]}{named} does not exist.{hint}")
        if not path.is_file():
            raise InputError(f"{path} is not a regular file.")
        try:
            if path.stat().st_size > most_bytes:
                raise limits.exceeded(name, "bytes", most_bytes)
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None

    def _decode(self, name: str, content: bytes) -> str:
        for signature, kind in _BINARY_FORMATS.items():
            if content.startswith(signature):
                raise InputError(f"{name} is not a text file: it is {kind}.")
        if marked := _marked_encoding(content):
            self.notes.add(name, "a byte-order mark" if marked == "UTF-8" else f"{marked} text")
            try:
                return content.decode(marked)
            except UnicodeDecodeError as error:
                raise InputError(
                    f"{name} begins as {marked} text, but byte {error.start} is not valid in it. "
                    "Save the file as UTF-8."
                ) from None
        try:
            return content.decode("UTF-8")
        except UnicodeDecodeError:
            pass
        if declared := _DECLARED_ENCODING.match(content):
            try:
                return content.decode(declared[1].decode())
            except (LookupError, UnicodeError):
                pass
        # Ids, numbers and formulas are ASCII, so a wrong guess can garble only free text.
        self.notes.add(name, "text that is not UTF-8, read as Windows-1252")
        return content.decode("cp1252", errors="replace")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, mostly ASCII text in UTF-16 has a zero in every other byte.
    even, odd = content[0:200:2], content[1:200:2]
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "UTF-16BE"
    return "UTF-16LE" if odd.count(0) > len(odd) / 2 > even.count(0) else None


def _local_name(name: str) -> str:
    if name.lower().startswith("file:"):
        path = unquote(re.sub(r"^file:(//(localhost)?(?=/))?", "", name, flags=re.IGNORECASE))
        if not path.startswith("//"):
            return path[1:] if re.match(r"/[A-Za-z]:/", path) else path
    if _URL.match(name):
        raise UnsupportedError(
            f"{name} is a URL, and sensifit opens no network connection. Download the file and "
            "give its path."
        )
    return name


def _listing(directory: Path) -> list[str]:
    try:
        return os.listdir(directory)
    except (OSError, ValueError):
        return []
