"""The table [multiscale]."""

from app.case import schema
from app.case.table import Table, choice, list_of, or_auto, refuse, whole

CELLS_PER_BLOCK_SIDE = 10
USUAL_AUTO_MODES = 6  # per block, on average
_NODES_PER_GMSH_BLOCK = {2: 100, 3: 400}


def usual_modes(mesh: schema.Box | schema.MeshFile) -> int:
    """The modes of V¹ per block as published: the constant, and one for each axis."""
    return mesh.dimension + 1


def usual_count(modes: int | str) -> int:
    """The modes per block that a setting comes to, on average."""
    return USUAL_AUTO_MODES if isinstance(modes, str) else modes


def open_keys(table: Table) -> frozenset[str]:
    """Those of the keys that shape the space which the case leaves out."""
    return frozenset({"blocks", "layers", "implicit_modes", "explicit_modes"} - set(table.content))


def parse_multiscale(
    table: Table, mesh: schema.Box | schema.MeshFile, has_tolerance: bool
) -> schema.Multiscale:
    """The settings of the coarse space, with the defaults that suit a small mesh."""
    is_box = isinstance(mesh, schema.Box)
    weight = table.get("weight", choice("constant", "hats"), "constant")
    if weight == "hats" and not is_box:
        refuse("multiscale.weight", weight, 'coarse hats need a box, so use "constant"')
    first = table.get("implicit_modes", or_auto(whole(1)), usual_modes(mesh))
    is_open = "implicit_modes" not in table.content if has_tolerance else not table.content
    return schema.Multiscale(
        blocks=_lattice(table, mesh) if isinstance(mesh, schema.Box) else _count(table, mesh),
        layers=table.get("layers", whole(1), 4),
        implicit_modes=0 if is_open else first,
        explicit_modes=table.get("explicit_modes", or_auto(whole(0)), 3),
        constraints=table.get("constraints", choice("relaxed", "exact"), "relaxed"),
        split=table.get("split", choice("auto", "fixed"), "auto"),
        weight=weight,
        cache=table.optional("cache", table.path),
        corrections=table.optional("corrections", whole(0)),
    )


def _lattice(table: Table, box: schema.Box) -> tuple[int, ...]:
    cut = list(box.cut_cells())
    usual = [max(1, round(count / CELLS_PER_BLOCK_SIDE)) for count in cut]
    blocks = table.get("blocks", list_of(whole(1), box.dimension), usual)
    if any(count > cells for count, cells in zip(blocks, cut, strict=True)):
        refuse("multiscale.blocks", blocks, f"use no more blocks than the {cut} cells")
    return blocks


def _count(table: Table, mesh: schema.MeshFile) -> int:
    if isinstance(written := table.content.get("blocks"), list):
        refuse("multiscale.blocks", written, "on a Gmsh mesh give one number, the count of blocks")
    nodes = mesh.nodes * schema.parts_of(mesh) ** mesh.dimension
    usual = max(1, min(round(nodes / _NODES_PER_GMSH_BLOCK[mesh.dimension]), mesh.cells // 2))
    blocks = table.get("blocks", whole(1), usual)
    if blocks > max(1, mesh.cells // 2):
        refuse("multiscale.blocks", blocks, f"use far fewer blocks than the {mesh.cells} cells")
    return blocks
