import numpy as np
import pytest

from app.runtime.arrays import renumbered


@pytest.mark.parametrize("cells", [0, 1, 37])  # a rank may own no cell
def test_renumbering_agrees_with_a_sort(cells):
    ids = np.random.default_rng(0).integers(40, 200, (cells, 4))
    distinct, places = renumbered(ids)
    assert distinct.tolist() == sorted(set(ids.flat))
    assert places.shape == ids.shape and np.array_equal(distinct[places], ids)
