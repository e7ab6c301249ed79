"""The bundled cases."""

import re
from pathlib import Path

from app.runtime.errors import InputError, suggest

FOLDER = Path(__file__).parent
DEFAULT = "example1"


def example_paths() -> dict[str, Path]:
    """The file of each bundled case, by its name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def write_example(name: str, folder: Path) -> Path:
    """Copy a case and the bundled files that it names. Returns the new case file."""
    examples = example_paths()
    if name not in examples:
        raise InputError(f'there is no example "{name}"; {suggest(name, examples)}')
    named = re.findall(
        r'\b(?:file|series) = "([\w.-]+)"', examples[name].read_text(encoding="utf-8")
    )
    sources = [examples[name], *(FOLDER / file for file in named if (FOLDER / file).exists())]
    sources += FOLDER.glob(f"{name}.geo")
    try:
        for source in sources:
            target = folder / source.name
            if target.exists() and target.read_bytes() != source.read_bytes():
                raise InputError(f"{target} exists and is not replaced; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            (folder / source.name).write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"cannot write {folder} ({error.strerror}); choose another") from None
    return folder / examples[name].name
