"""A file of tables that grows row by row and is readable whenever its writer dies.

The HDF5 library cannot promise that: a file that it is changing may be left unreadable. So HDF5
images are built in memory and replace the file atomically, and in between, rows are appended as
lines after the end of the image, where HDF5 does not look. See docs/result-format.md.
"""

from sensifit.results.image import Contents, Row
from sensifit.results.table_file import OutputError, TableFile, read_contents

__all__ = ["Contents", "OutputError", "Row", "TableFile", "read_contents"]
