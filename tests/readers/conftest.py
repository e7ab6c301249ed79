import pytest

from app.readers.fields import FieldFile, read_raster
from app.readers.file_cache import FileCache


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("données de terrain")


@pytest.fixture(scope="module")
def raster(folder):
    """Write a file and read it. Keys are given as in a case file."""

    def read(content, cells=None, file="field", **keys):
        (folder / file).write_bytes(content.encode() if isinstance(content, str) else content)
        keys = {key: tuple(v) if isinstance(v, list) else v for key, v in keys.items()}
        return read_raster(FieldFile(folder / file, **keys), cells, FileCache())

    return read
