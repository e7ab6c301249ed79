"""The bundled cases."""

from pathlib import Path

FOLDER = Path(__file__).parent
DEFAULT = "example1"


def example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}
