import subprocess
import sys

import numpy as np
import pytest

import dememo
from tests.ranks import ENVIRONMENT, ROOT, launch
from tests.running import Result, changed, run_case, run_program
from tests.samples import lopsided_case

TABLES = changed(
    lopsided_case(), {"scenario": [{"name": "spill", "source": "x"}], "output.estimates": False}
)


@pytest.fixture(scope="module")
def result():
    return dememo.run(dememo.Case(TABLES))


def test_the_public_names():
    assert dir(dememo) == [
        *("Basis", "Case", "InputError", "Result", "RunError", "check", "fit", "fit_kernel"),
        *("measure_covariance", "run", "upscale_covariance", "upscale_layers"),
    ]


def test_arrays_give_what_files_give(result, tmp_path):
    program = run_case(tmp_path, TABLES)
    for column, values in result.history("cem", scenario="spill").items():
        assert values.tolist() == program.history("scenarios/spill/cem")[column].tolist()


def test_a_solution_is_a_function_with_the_norm_of_the_summary(result):
    import ufl
    from dolfinx import fem

    u = result.solution("partially-explicit", scenario="spill")
    norm = np.sqrt(fem.assemble_scalar(fem.form(u * u * ufl.dx)))
    assert norm == pytest.approx(
        result.summary["scenarios"]["spill"]["partially-explicit"]["l2_norm"]
    )
    assert [v.name for v in result.memory("fine")] == ["v1"]
    with pytest.raises(KeyError, match="fine, cem"):
        result.solution()


def test_a_basis_is_reused_only_where_it_fits(result):
    case = dememo.Case(TABLES).updated(
        {"memory.0.decay": 5, "transport.velocity": np.array([0, 0.1])}
    )
    reusing, fresh = dememo.run(case, basis=result.basis), dememo.run(case)
    assert reusing.summary["offline"]["reused"] and not fresh.summary["offline"]["reused"]
    assert reusing.history("cem")["inside"] == pytest.approx(
        fresh.history("cem")["inside"], rel=1e-10
    )
    other = dememo.run(case.updated({"memory.0.kappa": 2}), basis=result.basis)
    assert not other.summary["offline"]["reused"]


@pytest.mark.slow
def test_the_output_of_a_script_runs_again(tmp_path):
    first = dememo.run(dememo.Case(TABLES).updated({"output.report": False}), tmp_path / "first")
    again = run_program(tmp_path / "first" / "case.toml", output=tmp_path / "again")
    assert again.methods["cem"]["probes"] == pytest.approx(
        first.summary["methods"]["cem"]["probes"]
    )


def test_bad_input_is_an_exception_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = dememo.Case(TABLES)
    with pytest.raises(dememo.InputError, match="memory.0.decay"):
        case.updated({"memory.0.decay": -1})
    with pytest.raises(dememo.InputError, match="transpose"):
        dememo.check(case.updated({"memory.0.kappa": TABLES["memory"][0]["kappa"].T}))
    assert dememo.check(case)["cells"] == 23 * 17
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_ranks_run_together_or_each_on_its_own(result):
    script = """if True:
        import dememo
        from mpi4py import MPI
        from tests.interface.test_python import TABLES
        runs = [dememo.run(dememo.Case(TABLES), comm=comm) for comm in (None, MPI.COMM_SELF)]
        found = MPI.COMM_WORLD.gather([run.history("cem")["inside"][-1] for run in runs])
        if found:
            print(*sum(found, []))
    """
    found = np.array(Result(*launch(3, "-c", script)).succeeded().stdout.split(), float)
    assert found == pytest.approx([result.history("cem")["inside"][-1]] * 6, rel=1e-8)


def test_a_users_own_app_is_named_and_not_run(tmp_path):
    (tmp_path / "app.py").write_text("print('my own')")
    environment = ENVIRONMENT | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-m", "dememo", "run"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert "app.py hides" in done.stderr and "Traceback" not in done.stderr
