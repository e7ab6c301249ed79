"""The paper's examples and an SPE10 layer, against values from a separate implementation."""

import numpy as np
import pytest

from tests.running import METHODS, run_example
from tests.samples import channels
from tests.tiers import slow

# ‖u‖ and u(0.3, 0.6) by `fine`, then the errors of the three coarse methods with exact constraints.
TABLE = {
    "example1": (0.4669768, 0.5979100, 0.091912, 0.058787, 0.058931),
    "example2": (0.02405995, 0.0338946, 0.017946, 0.008997, 0.009132),
    "example3": (0.02360981, 0.0313010, 0.025614, 0.014598, 0.014649),
    "contrast": (0.4665271, 0.5972239, 0.074550, 0.046299, 0.046298),
    "spe10": (0.04038587, 0.0259125, 0.042419, 0.027511, 0.027515),
}
EXAMPLES = ["example1", "example2", "example3"]
EXACT = "multiscale.constraints=exact"


@pytest.fixture
def high_contrast(tmp_path):
    np.save(tmp_path / "kappa.npy", channels(1e6))
    return f"memory.0.kappa.file={tmp_path / 'kappa.npy'}"


def errors(result):
    return [result.methods[method]["error"] for method in METHODS[1:]]


def assert_row(result, name):
    fine = result.methods["fine"]
    assert [fine["l2_norm"], fine["probes"]["well"]] == pytest.approx(TABLE[name][:2], rel=1e-5)
    assert errors(result) == pytest.approx(TABLE[name][2:], rel=1e-3)


@pytest.mark.parametrize("name", [EXAMPLES[0], *map(slow, EXAMPLES[1:])])
def test_examples(tmp_path, name):
    assert_row(run_example(tmp_path, name, EXACT), name)


@pytest.mark.slow
def test_high_contrast(tmp_path, high_contrast):
    assert_row(run_example(tmp_path, "example1", EXACT, high_contrast), "contrast")


@pytest.mark.slow
def test_spe10_layer(tmp_path, data):
    layer = f"memory.0.kappa.file={data / 'spe10_model2' / 'layer_36.csv.gz'}"
    assert_row(run_example(tmp_path, "spe10", EXACT, layer, "time.step=5e-4"), "spe10")


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_default_constraints_are_as_accurate(tmp_path, name):
    assert errors(run_example(tmp_path, name)) == pytest.approx(TABLE[name][2:], rel=2e-3)


@pytest.mark.slow
def test_default_constraints_at_high_contrast(tmp_path, high_contrast):
    result = run_example(tmp_path, "example1", high_contrast)
    assert errors(result) == pytest.approx([0.0732, 0.0440, 0.0439], abs=1e-4)


@pytest.mark.slow
def test_mass_is_kept_for_long_at_high_contrast(tmp_path, high_contrast):
    still = "transport.velocity=[0, 0]", "memory.0.drift=[0, 0]"
    result = run_example(
        tmp_path,
        "example1",
        high_contrast,
        *still,
        "time.end=5",
        "time.step=5e-3",
        "output.every=50",
    )
    mass = (0.01 / np.tan(0.005 * np.pi)) ** 2  # the trapezoidal rule for sin πx sin πy
    for method in METHODS:
        history = result.history(method)
        assert history["time"][-1] == pytest.approx(5)
        assert history["mass"] == pytest.approx(mass, rel=1e-5)
    assert max(errors(result)) < 0.01
