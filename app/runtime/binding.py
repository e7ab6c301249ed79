"""Keeping h5py and pymetis on the libraries that they bring.

Where Numba is installed, dolfinx.fem.petsc makes PETSc's HDF5 and its 32-bit METIS global. An
extension that is loaded later binds to those, and then crashes or returns nonsense.
"""

import contextlib
import ctypes
import importlib.util
import os
import shutil
import sys
import tempfile


def load_h5py_and_pymetis() -> None:
    """Load them before that happens, or else tell them to prefer their own."""
    flags, symbols = sys.getdlopenflags(), ctypes.CDLL(None)
    has_metis = hasattr(symbols, "METIS_PartGraphKway")
    if has_metis or hasattr(symbols, "H5open"):
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        with contextlib.suppress(ImportError):
            import h5py  # noqa: F401
        with contextlib.suppress(ImportError, OSError):
            if has_metis and "pymetis._internal" in sys.modules:
                _bind_pymetis_again()
            import pymetis  # noqa: F401
    finally:
        sys.setdlopenflags(flags)


def _bind_pymetis_again() -> None:
    """The loader binds a file only once, so it gets a copy."""
    name = "pymetis._internal"
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copy(str(sys.modules[name].__file__), folder)
        spec = importlib.util.spec_from_file_location(f"dememo_{name}", copy)
        assert spec and spec.loader
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    sys.modules[name] = module
    importlib.reload(sys.modules["pymetis"])
