import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.readers.gmsh import parse_gmsh
from app.readers.text import ReadError
from tests.gmsh_files import write_box


@pytest.fixture(scope="module", params=["2.2", "4.1"])
def text(request, folder):
    return write_box(folder / "box.msh", (2, 1), (2, 2), True, request.param).read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_mesh_saved_on_windows(text, encoding):
    mesh = parse_gmsh(text.replace("\n", " \r\n\r\n").encode(encoding))
    assert sorted(mesh.points.tolist()) == [[x, y] for x in (0, 1, 2) for y in (0, 0.5, 1)]
    assert (mesh.points[mesh.corners[mesh.regions["clay"]], 0].mean(axis=1) > 1).tolist() == [
        True
    ] * 4
    assert mesh.points[mesh.sides["top"], 1].tolist() == [[1, 1]] * 2


WORDS = st.sampled_from(
    ["", "0", "1", "-1", "7", "1.5", "nan", "1e300", "9" * 9, "9" * 30, "x", "\n"]
)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=250)
@given(st.data())
def test_any_damage_gives_a_mesh_or_a_read_error(text, data):
    lines = [line.split() for line in text.splitlines()]
    for _ in range(data.draw(st.integers(1, 2))):
        words = lines[data.draw(st.integers(0, len(lines) - 1))]
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(WORDS)
    try:
        cells = parse_gmsh("\n".join(map(" ".join, lines)).encode())
    except ReadError as error:
        assert ";" in str(error)  # the cause, then the cure
    else:
        assert np.isfinite(cells.points).all()
        assert 0 <= cells.corners.min() <= cells.corners.max() < len(cells.points)


def test_a_huge_count_is_refused_before_it_is_allocated(text):
    with pytest.raises(ReadError, match="999999999, over the limit"):
        parse_gmsh(
            text.replace("$Nodes\n1 9", "$Nodes\n1 999999999")
            .replace("$Nodes\n9", "$Nodes\n999999999")
            .encode()
        )


def test_large_coordinates_are_no_counts(folder):
    for version in ("2.2", "4.1"):
        text = write_box(folder / "far.msh", (4e9, 2e9), (2, 2), True, version).read_text()
        assert parse_gmsh(text.replace(".0 ", " ").encode()).points.max() == 4e9
