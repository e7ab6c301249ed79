"""Readers of field files, one per format, and the choice among them."""

from pathlib import Path

from app.readers.formats import (
    eclipse,
    esri,
    geotiff,
    gslib,
    hdf5,
    matlab,
    modflow,
    modflow_binary,
    netcdf,
    numpy_files,
    plain,
    spe10,
)
from app.readers.formats.common import Reader
from app.readers.formats.deck import Load
from app.readers.text import ReadError, decode

_BINARY = {
    "npy": numpy_files.npy_reader,
    "npz": numpy_files.npz_reader,
    "hdf5": hdf5.reader,
    "netcdf": netcdf.reader,
    "matlab": matlab.reader,
    "geotiff": geotiff.reader,
}
_TEXT = {
    "text": plain.reader,
    "spe10": spe10.reader,
    "gslib": gslib.reader,
    "esri": esri.reader,
}
FORMATS = (*_TEXT, "modflow", "eclipse", *_BINARY)
# Only extensions that no other tool gives to a plain matrix.
_EXTENSIONS = {".grdecl": "eclipse", ".gslib": "gslib", ".ref": "modflow"}
_UNSUPPORTED = {
    b"\x80\x04\x95": "a Python pickle, which is never loaded; save the array with numpy.save",
    b"\x80\x05\x95": "a Python pickle, which is never loaded; save the array with numpy.save",
    **dict.fromkeys(
        (b"DSAA\r", b"DSAA\n", b"DSBB", b"DSRB"), "a Surfer grid; export it as an ESRI ASCII grid"
    ),
    b"CDF\x05": "NetCDF in the CDF-5 format; save it as NetCDF-4",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
}


def open_file(path: Path, stated: str | None, decimal: str | None, load: Load) -> Reader:
    """A file's reader. The stated format decides, else the content, else the extension."""
    content = load(path)
    kind = stated or _binary_format(content)
    if kind in ("matlab", "netcdf") and hdf5.recognises(content):
        kind = "hdf5"
    if kind in _BINARY:
        return _BINARY[kind](content)
    if kind in (None, "modflow") and modflow_binary.recognises(content):
        return modflow_binary.reader(content)
    text = decode(content)
    by_extension = _EXTENSIONS.get(Path(path.name.lower().removesuffix(".gz")).suffix)
    kind = kind or _text_format(text) or by_extension
    if kind == "eclipse":
        return eclipse.reader(text, path, load)
    if kind == "modflow":
        return modflow.reader(text, decimal, path, load, named=kind in (stated, by_extension))
    if kind is None and modflow.has_flopy_name(path):
        return modflow.external_reader(text, decimal, path, load)
    return _TEXT[kind or "text"](text, decimal)


def _binary_format(content: bytes) -> str | None:
    if content.startswith(b"\x93NUMPY"):
        return "npy"
    if content.startswith(b"PK\x03\x04"):
        return "npz"
    if geotiff.recognises(content):
        return "geotiff"
    if hdf5.recognises(content):
        return "hdf5"
    if netcdf.recognises(content):
        return "netcdf"
    if matlab.recognises(content):
        return "matlab"
    for mark, what in _UNSUPPORTED.items():
        if content.startswith(mark):
            raise ReadError(f"it is {what}")
    return None


def _text_format(text: str) -> str | None:
    for kind, module in {
        "esri": esri,
        "eclipse": eclipse,
        "modflow": modflow,
        "gslib": gslib,
    }.items():
        if module.recognises(text):
            return kind
    return None
