import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.ranks", "tests.running")

from tests import ranks  # noqa: E402, F401  (copies the environment before MPI starts)


@pytest.fixture(scope="session")
def data():
    """The folder of other people's data files, which are not part of the repository."""
    folder = os.environ.get("DEMEMO_DATA")
    if not folder:
        pytest.skip("DEMEMO_DATA is not set")
    return Path(folder).resolve(strict=True)
