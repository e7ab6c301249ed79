"""dememo's inner packages have common names, which a user's own modules can hide."""

import importlib.util
import sys
from pathlib import Path


def refuse_hidden_packages() -> None:
    """Refuse to start if a user's module hides one of ours. That module is not run."""
    home = Path(__file__).resolve().parents[1]
    for name in ("app", "forms", "meshes"):
        spec = getattr(sys.modules.get(name), "__spec__", None) or importlib.util.find_spec(name)
        if spec is None or (spec.origin and Path(spec.origin).resolve().parent == home / name):
            continue
        place = spec.origin or next(iter(spec.submodule_search_locations or [name]))
        message = (
            f"{place} hides dememo's own package `{name}`; rename it, or start Python with -P, "
            "which keeps the working folder and the script's off the import path"
        )
        if _is_command():
            print(f"error: {message}", file=sys.stderr)
            raise SystemExit(2)
        raise ImportError(message)


def _is_command() -> bool:
    """`dememo …` or `python -m dememo …`"""
    return Path(sys.argv[0]).name == "dememo" or sys.argv[0] == "-m" and "dememo" in sys.orig_argv
