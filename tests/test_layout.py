"""The code keeps to what docs/code.md says of it."""

import ast
import importlib.util
import re
import subprocess
import sys

import numpy as np
import pytest

from tests.gmsh_files import write_box
from tests.ranks import ENVIRONMENT, ROOT
from tests.readers.writers import files_of

PAGE = (ROOT / "docs" / "code.md").read_text("utf-8")
TOPS = ("app", "dememo", "forms", "meshes")
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for top in TOPS
    for path in sorted((ROOT / top).rglob("*.py"))
}


def allowed_imports():
    """The table of packages: what each may import, itself included."""
    table, allowed = PAGE.partition("## Packages")[2].partition("\n## ")[0], {}
    for own, others in re.findall(r"^\| (`.*?) \|.*\|(.*)\|$", table, re.MULTILINE):
        own, listed = re.findall("`(.*?)`", own), re.findall("`(.*?)`", others)
        assert set(listed) <= set(allowed), "a package stands below those that it imports"
        further = [name for other in listed for name in allowed[other]] if "what" in others else []
        runtime = [] if own == ["forms"] else ["app.runtime"]
        allowed |= {name: {*own, *listed, *further, *runtime} for name in own}
    return allowed


ALLOWED = allowed_imports()


def package_of(module):
    return next((name for name in ALLOWED if f"{module}.".startswith(f"{name}.")), None)


def imports_in(module, tree):
    """Those of this project, at any depth of the file."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(relative, module.rpartition(".")[0])
            names = [f"{source}.{alias.name}" for alias in node.names]
        yield from (name for name in names if name.split(".")[0] in TOPS)


def against_the_table(module, tree):
    allowed = ALLOWED[package_of(module) or "app.runtime"]
    return [name for name in imports_in(module, tree) if package_of(name) not in allowed]


def test_every_module_is_in_a_package_of_the_table():
    assert [module for module in SOURCES if not package_of(module)] == ["app.__init__"]


def test_no_import_goes_against_the_table():
    found = {module: against_the_table(module, tree) for module, tree in SOURCES.items()}
    assert not {module: names for module, names in found.items() if names}


@pytest.mark.parametrize(
    "line", ["import app.fine.problem", "from app import model", "from ..stepping import loop"]
)
def test_an_import_inside_a_function_would_be_seen(line):
    assert against_the_table("app.output.report", ast.parse(f"def late():\n    {line}"))


def test_only_the_public_names_are_imported_by_text():
    assert [m for m, tree in SOURCES.items() if "import_module" in ast.dump(tree)] == [
        "dememo.__init__"
    ]


def test_every_public_class_and_function_says_what_it_is():
    assert not [
        f"{module}.{node.name}"
        for module, tree in SOURCES.items()
        for node in tree.body
        if isinstance(node, ast.ClassDef | ast.FunctionDef)
        and not (node.name.startswith("_") or ast.get_docstring(node))
    ]


def test_every_file_that_the_page_names_exists():
    paths = [
        f"/{path.relative_to(ROOT)}" for t in (*TOPS, "tests") for path in (ROOT / t).rglob("*")
    ]
    named = re.findall(r"`([\w/]+\.py)`", PAGE)
    assert named and not [n for n in named if not any(path.endswith(f"/{n}") for path in paths)]


def test_upscaling_and_readers_need_neither_dolfinx_nor_mpi(tmp_path):
    field = np.arange(1.0, 21).reshape(4, 5)
    files = {name: own for name, own in files_of(field).items() if not name.endswith("GZ")}
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "layers.csv").write_text("velocity,thickness\n0.5,1\n1.5,3\n")
    write_box(tmp_path / "box.msh", (2, 1), (3, 2), simplices=True)
    script = f"""if True:
        import sys
        sys.modules |= dict.fromkeys(["dolfinx", "mpi4py", "petsc4py", "slepc4py", "ufl", "basix"])
        from pathlib import Path
        import numpy as np, dememo
        from app.readers import fields, file_cache, gmsh, layers

        for name, keys in { ({name: keys for name, (_, keys) in files.items()}) }.items():
            keys = {{k: tuple(v) if isinstance(v, list) else v for k, v in keys.items()}}
            source = fields.FieldFile(Path(name), **keys)
            found = fields.read_raster(source, (5, 4), file_cache.FileCache()).values
            assert found.tolist() == {field.tolist()}, name
        assert gmsh.parse_gmsh(Path("box.msh").read_bytes()).corners.shape == (12, 3)
        found = layers.read_layers(Path("layers.csv").read_text(), None, ())
        speeds = np.repeat([[[1.0, 0]], [[3.0, 0]]], 8, axis=1)
        print(
            *dememo.upscale_layers(found.thickness, found.values).weights,
            dememo.upscale_covariance([3, 4], 0.1, 2.5).decay,
            *dememo.measure_covariance(speeds, [1, 1]).mean,
            *dememo.fit_kernel(lambda t: np.exp(-3 * t), (0.01, 1)).decays,
        )
    """
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=ENVIRONMENT | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert np.array(done.stdout.split(), float) == pytest.approx([3 / 16, 2, 2, 0, 3], 1e-3)
