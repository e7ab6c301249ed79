"""Transport with memory in high-contrast porous media. These names are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

from dememo import _hidden

_hidden.refuse_hidden_packages()
importlib.import_module("app")  # loads MPI, which must come before a script's own DOLFINx
__version__: str = importlib.import_module("app.runtime.version").VERSION

if TYPE_CHECKING:
    from app.interface.case import Case as Case
    from app.interface.result import Basis as Basis
    from app.interface.result import Result as Result
    from app.interface.running import check as check
    from app.interface.running import fit as fit
    from app.interface.running import run as run
    from app.runtime.errors import InputError as InputError
    from app.runtime.errors import RunError as RunError
    from app.upscaling.covariance import measure_covariance as measure_covariance
    from app.upscaling.covariance import upscale_covariance as upscale_covariance
    from app.upscaling.kernel import fit_kernel as fit_kernel
    from app.upscaling.layers import upscale_layers as upscale_layers

# Loaded on first use, so that upscaling and `dememo example` need no FEniCSx.
_MODULES = {
    "Basis": "interface.result",
    "Case": "interface.case",
    "InputError": "runtime.errors",
    "Result": "interface.result",
    "RunError": "runtime.errors",
    "check": "interface.running",
    "fit": "interface.running",
    "fit_kernel": "upscaling.kernel",
    "measure_covariance": "upscaling.covariance",
    "run": "interface.running",
    "upscale_covariance": "upscaling.covariance",
    "upscale_layers": "upscaling.layers",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'dememo' has no attribute {name!r}")
    if _MODULES[name] in ("interface.result", "interface.running"):
        importlib.import_module("app.runtime.launch").world(lone_copies=True)
    return getattr(importlib.import_module(f"app.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
