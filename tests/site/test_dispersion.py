"""The dispersion tensor against its entries as Burnett and Frind (1987) write them."""

import numpy as np
import pytest

from app.model.dispersion import dispersion


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_tensor_of_an_oblique_flow(dimension):
    along, across, vertical = 7.0, 0.9, 0.04
    x, y, z = 0.3, -1.1, 0.7 * (dimension == 3)
    xy, xz, yz = (along - across) * x * y, (along - vertical) * x * z, (along - vertical) * y * z
    entries = [
        [along * x**2 + across * y**2 + vertical * z**2, xy, xz],
        [xy, across * x**2 + along * y**2 + vertical * z**2, yz],
        [xz, yz, vertical * (x**2 + y**2) + along * z**2],
    ]
    expected = np.array(entries)[:dimension, :dimension] / np.linalg.norm([x, y, z])
    lengths = [np.full(2, length) for length in (along, across, vertical)[:dimension]]
    flowing, still = dispersion(lengths, np.array([[x, y, z], [0, 0, 0]])[:, :dimension])
    np.testing.assert_allclose(flowing, expected, rtol=1e-13)
    assert not still.any()
