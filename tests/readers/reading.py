"""Short ways to call the readers."""

from app.readers.fields import read_raster
from app.readers.file_cache import FileCache
from app.readers.tables import Sheet


def read_field(source, cells=None):
    return read_raster(source, cells, FileCache()).values


def parse_table(text, decimal=None):
    return Sheet(text, decimal).table


def parse_column(text, wanted, decimal=None):
    return Sheet(text, decimal).column(wanted)
