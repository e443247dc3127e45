"""A problem's files, held in memory."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

#: Precedes the name of a visualisation table among a problem's files. No number depends on such a
#: table, so a fit is still one of the same problem after it has been edited.
VISUALIZATION = "visualization:"


@dataclass(frozen=True)
class ProblemSource:
    """All that is needed to read a problem again, on any machine."""

    #: The name of the YAML file among `files`.
    entry: str
    #: Contents by name. Names are as the YAML file gives them, relative to it.
    files: Mapping[str, bytes]

    def digest(self) -> str:
        """Identifies the contents, wherever the files were."""
        digest = hashlib.sha256()
        for name, content in sorted(self.files.items()):
            if name.startswith(VISUALIZATION):
                continue
            digest.update(hashlib.sha256(b"" if name == self.entry else name.encode()).digest())
            digest.update(hashlib.sha256(content).digest())
        return digest.hexdigest()
