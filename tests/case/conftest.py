import pytest

from app.case.document import load_case
from tests.case.samples import SMALLEST


@pytest.fixture
def load(tmp_path):
    """Load a case from a folder that also holds k.txt, a field of 3 × 2 cells."""
    (tmp_path / "k.txt").write_text("1 2 3\n4 5 6\n")

    def load(*settings, text=SMALLEST):
        path = tmp_path / "case.toml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load_case(path, settings)

    return load
