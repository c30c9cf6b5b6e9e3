"""Files and arrays to named columns. One reader serves the client and uploads to the API."""

from bootfit.tables.arrays import from_arrays
from bootfit.tables.binary.archive import pack
from bootfit.tables.files import read_files
from bootfit.tables.formats import read_file
from bootfit.tables.options import ReadOptions

__all__ = ["ReadOptions", "from_arrays", "pack", "read_file", "read_files"]
