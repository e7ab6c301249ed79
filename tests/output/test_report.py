import base64
import csv
from html.parser import HTMLParser

import numpy as np
import pytest

from tests.gmsh_files import write_box
from tests.running import changed, run_case
from tests.samples import lopsided_case
from tests.tiers import slow

AWKWARD = '<script>alert("x")</script>, $\\frac{$ & é'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.words = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words += data


def solid(folder, kind):
    size, cells = (1.2, 0.8, 0.5), (9, 8, 5)
    mesh = {"size": size, "cells": cells}
    if kind != "box":
        mesh = {"file": write_box(folder / "m.msh", size, cells, kind == "tetrahedra")}
    return {
        "mesh": mesh,
        "transport": {"initial": "x + 2*y - 3*z"},
        "memory": [{"kappa": ["1 + x", 2, 3], "decay": 1}],
        "time": {"end": 0.03, "step": 0.01},
        "multiscale": {"blocks": [2, 1, 1] if kind == "box" else 2},
        "output": {"snapshots": 3},
    }


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_report_stands_alone_and_names_stay_text(tmp_path, dimension):
    case = lopsided_case() if dimension == 2 else solid(tmp_path, "tetrahedra")
    output = {"report": True, "probes": {AWKWARD: [0.4, 0.5, 0.2][:dimension]}}
    result = run_case(
        tmp_path, case | {"output": output, "scenario": [{"name": "one"}]}, ranks=dimension
    )
    page = Page((result.succeeded().folder / "report.html").read_text("utf-8"))
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    assert AWKWARD in page.words
    for heading in ("Settings", "Mass budget", "Step limits", "Timings", "Block spectra", "Basis"):
        assert heading in page.words
    images = {base64.b64decode(own["src"].split(",")[1]) for tag, own in page.tags if tag == "img"}
    assert images == {path.read_bytes() for path in (result.folder / "figures").iterdir()}
    with (result.folder / "partially-explicit" / "history.csv").open(encoding="utf-8") as file:
        assert next(csv.reader(file))[-1] == AWKWARD


@pytest.mark.parametrize("kind", ["plane", slow("box"), slow("tetrahedra")])
def test_vtk_reads_the_solution_of_two_ranks(tmp_path, kind):
    reading = pytest.importorskip("vtkmodules.vtkIOXdmf2")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
    from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes

    case = solid(tmp_path, kind)
    if kind == "plane":
        flat = {"mesh": {"size": [1.2, 0.8], "cells": [9, 8]}, "transport.initial": "x + 2*y"}
        case = changed(case, flat | {"memory.0.kappa": "1 + x", "multiscale": None})
    result = run_case(tmp_path, case | {"solve": {"methods": ["fine"]}}, ranks=2)
    reader = reading.vtkXdmfReader()
    reader.SetFileName(str(result.succeeded().folder / "fine" / "solution.xdmf"))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS())
    assert times == pytest.approx([0, 0.01, 0.02, 0.03])
    for time, snapshot, mass in zip(
        times, result.snapshots("fine"), result.history("fine")["mass"], strict=True
    ):
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        u = vtk_to_numpy(grid.GetPointData().GetArray("u"))
        assert u.tolist() == snapshot["u"].tolist()
        if time == 0:
            points = vtk_to_numpy(grid.GetPoints().GetData())
            assert u == pytest.approx(points @ [1, 2, -3], abs=1e-6)
            integral = vtkIntegrateAttributes()
            integral.SetInputData(grid)
            integral.Update()
            assert integral.GetOutput().GetPointData().GetArray("u").GetValue(0) == pytest.approx(
                mass
            )
    assert np.isclose(
        vtk_to_numpy(grid.GetCellData().GetArray("kappa1")).max(),
        3 if kind != "plane" else 2.2 - 0.6 / 9,
    )
