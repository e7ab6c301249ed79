import numpy as np
import pytest

from app.upscaling.matrix_diffusion import diffusion_modes


@pytest.mark.parametrize("is_sphere", [False, True])
@pytest.mark.parametrize("fastest", [0.1, 300, 1e7, 1e12])
def test_the_modes_have_the_transfer_function_of_the_block(is_sphere, fastest):
    shares, rates = diffusion_modes(is_sphere, fastest)
    s = 1j * np.geomspace(1e-3, fastest / 10, 100)
    root = np.sqrt(s)
    exact = 3 * (1 / np.tanh(root) - 1 / root) / root if is_sphere else np.tanh(root) / root
    assert (shares * rates / (s[:, None] + rates)).sum(axis=1) == pytest.approx(exact, rel=1e-3)
    assert shares.sum() == pytest.approx(1, abs=1e-14) and shares.min() > 0
    assert shares @ (1 / rates) == pytest.approx(1 / 15 if is_sphere else 1 / 3, rel=1e-5)


def test_there_are_never_over_forty():
    assert len(diffusion_modes(False, 1e300)[0]) == 40
