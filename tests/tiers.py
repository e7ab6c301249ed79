"""The quick tier keeps some cases of a test, and leaves the others to `pytest -m slow`."""

import pytest


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)
