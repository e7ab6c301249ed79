import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.readers.gmsh import parse_gmsh
from app.readers.text import ReadError
from tests.gmsh_files import facets_of, lattice, msh_bytes, write_box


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
    with pytest.raises(ReadError, match="wrong count"):
        parse_gmsh(
            text.replace("$Nodes\n1 9", "$Nodes\n1 999999999")
            .replace("$Nodes\n9", "$Nodes\n999999999")
            .encode()
        )


def test_large_coordinates_are_no_counts(folder):
    for version in ("2.2", "4.1"):
        text = write_box(folder / "far.msh", (4e9, 2e9), (2, 2), True, version).read_text()
        assert parse_gmsh(text.replace(".0 ", " ").encode()).points.max() == 4e9


FORMATS = pytest.mark.parametrize(
    ("version", "binary"), [("2.2", False), ("2.2", True), ("4.1", False), ("4.1", True)]
)


def sizes(points, rows):
    """Of simplices, by Gram's determinant."""
    edges = points[rows[:, 1:]] - points[rows[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.mT)) / (1, 2, 6)[edges.shape[1] - 1]


def outer_facets(corners):
    facets = np.vstack([np.delete(corners, k, axis=1) for k in range(corners.shape[1])])
    distinct, counts = np.unique(np.sort(facets, axis=1), axis=0, return_counts=True)
    assert counts.max() == 2
    return distinct[counts == 1]


@FORMATS
@pytest.mark.parametrize("dimension", [2, 3])
def test_signed_repeated_and_unnamed_groups(dimension, version, binary):
    points, numbers, cells = lattice(
        (0, 0, 0)[:dimension], (5, 2, 1)[:dimension], (3, 2, 1)[:dimension]
    )
    d, near = dimension - 1, points[cells, 0].mean(axis=1) < 5 / 3
    entities = [
        (d, [1, 7], facets_of(numbers[0])),
        (d, [8, -1, -7], facets_of(numbers[:, 0])),
        (d, [2], facets_of(numbers[-1])),
        (d, [], facets_of(numbers[:, -1])),
        (dimension, [-1, 7], cells[near]),
        (dimension, [7, 3], cells[~near]),
    ]
    names = [(d, 1, "old well"), (d, 2, "old well"), (dimension, 1, "old well"), (dimension, 3, "")]
    mesh = parse_gmsh(msh_bytes(points, entities, names, version, binary))
    sides = {name: sizes(mesh.points, rows).sum() for name, rows in mesh.sides.items()}
    assert sides == pytest.approx({"old well": 9, "7": 7, "8": 5})
    regions = {
        name: sizes(mesh.points, mesh.corners[own]).sum() for name, own in mesh.regions.items()
    }
    assert regions == pytest.approx({"old well": 10 / 3, "3": 20 / 3, "7": 10})


@FORMATS
def test_triangles_beside_a_dart(version, binary):
    points = [(0, 0), (4, 1), (0, 3), (1, 1), (4, 4)]
    entities = [(2, [1], [[0, 1, 2, 3]]), (2, [2], [[1, 4, 2]])]
    mesh = parse_gmsh(msh_bytes(points, entities, (), version, binary))
    areas = sizes(mesh.points, mesh.corners)
    assert [areas[mesh.regions[name]].sum() for name in "12"] == pytest.approx([4.5, 6])
    assert len(outer_facets(mesh.corners)) == 5


@pytest.mark.parametrize("seed", range(4))
def test_hexahedra_prisms_and_pyramids_become_tetrahedra_that_fit(seed):
    points, numbers, cells = lattice((0, 0, 0), (3, 2, 0.5), (3, 2, 2), simplices=False)
    column = (points[cells, 0].mean(axis=1)).astype(int)
    prisms = cells[column == 1][:, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)
    faces = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    last = cells[column == 2]
    pyramids = [[*cell[face], len(points) + n] for n, cell in enumerate(last) for face in faces]
    points = np.vstack([points, points[last].mean(axis=1)])
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    entities = [(3, [1], cells[column == 0]), (3, [2], prisms), (3, [3], pyramids)]
    entities.append((2, [4], facets_of(numbers[:, 0], simplices=False)))
    mesh = parse_gmsh(msh_bytes(points @ turn, entities))
    volumes, outside = sizes(mesh.points, mesh.corners), outer_facets(mesh.corners)
    assert [volumes[mesh.regions[name]].sum() for name in "123"] == pytest.approx([1, 1, 1])
    assert sizes(mesh.points, outside).sum() == pytest.approx(17)
    assert sizes(mesh.points, mesh.sides["4"]).sum() == pytest.approx(1.5)
    assert {*map(tuple, np.sort(mesh.sides["4"]))} < {*map(tuple, outside)}


@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
@pytest.mark.parametrize("binary", [False, True])
def test_what_meshio_writes(tmp_path, version, binary):
    meshio = pytest.importorskip("meshio")
    points, _, cells = lattice((0, 0, 0), (3, 2, 0.5), (3, 2, 1))
    meshio.gmsh.write(tmp_path / "m.msh", meshio.Mesh(points, [("tetra", cells)]), version, binary)
    mesh = parse_gmsh((tmp_path / "m.msh").read_bytes())
    assert mesh.points[mesh.corners].tolist() == points[cells].tolist()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"\n1 2 2 1 1 ", b"\n1 9 2 1 1 ", "order 1"),
        (b"$Elements\n2", b"$Elements\n1", "wrong count"),
        (b"\n4000 0.0", b"\n4001 0.0", "does not list"),
        (b"2.2 0 8", b"3 0 8", "format 3"),
    ],
)
def test_a_bad_file_is_refused(old, new, words):
    points, _, cells = lattice((0, 0), (2, 1), (1, 1))
    with pytest.raises(ReadError, match=words):
        parse_gmsh(msh_bytes(points, [(2, [1], cells)], (), "2.2").replace(old, new))
