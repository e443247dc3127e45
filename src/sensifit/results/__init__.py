"""The result file: a problem, settings, and tables that grow row by row.

It is readable whenever its writer dies. The HDF5 library cannot promise that, since a file that it
is changing may be left unreadable. So HDF5 images are built in memory and replace the file
atomically, and in between, rows are appended as lines after the end of the image, where HDF5 does
not look. docs/result-format.md is the specification.

Whoever has something to save declares a `Table`, and appends its records to a `ResultStore`.
"""

from sensifit.results.image import Contents
from sensifit.results.store import ResultStore
from sensifit.results.table import Table
from sensifit.results.table_file import OutputError, TableFile, read_contents

__all__ = ["Contents", "OutputError", "ResultStore", "Table", "TableFile", "read_contents"]
