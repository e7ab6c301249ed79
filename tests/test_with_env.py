"""How `with-env` chooses and keeps a stack, with scripts in place of the installers."""

import shutil
import subprocess

import pytest

from tests.ranks import ROOT

TOOLS = "bash cksum cp cut dirname find grep head ln ls mkdir mktemp readlink rm touch"
PYTHON = """
case $2 in
    venv) rm -rf "$4"; mkdir -p "$4/bin"; touch "$4/pyvenv.cfg"; cp "$0" "$4/bin/python"
          echo "#!$4/bin/python" >"$4/bin/pip" ;;
    pip) echo "pip ${*: -3:1}" >>"$LOG"; [[ $KILL != pip ]] || kill -9 0 ;;
esac
"""
MANAGER = """
echo "${0##*/}" >>"$LOG"
mkdir -p "$5"/{bin,etc/conda/activate.d}
cp "${0%/*}/python3" "$5/bin/python"
touch "$5/conda-meta/fenics-dolfinx-0.11.json"
[[ $KILL != manager ]] || { touch "$5/half-written"; kill -9 0; }
echo 'export ACTIVATED=$CONDA_PREFIX$NOT_SET' >"$5/etc/conda/activate.d/package.sh"
"""
CONDA, WHEEL = ["micromamba", "pip .[test]"], ["pip .[wheel,test]"]


class Clone:
    def __init__(self, folder):
        self.root, self.tools, self.log = folder / "clone", folder / "bin", folder / "log"
        self.root.mkdir()
        self.tools.mkdir()
        for name in ("with-env", "pyproject.toml", "environment.yml"):
            shutil.copy2(ROOT / name, self.root)
        for name in TOOLS.split():
            (self.tools / name).symlink_to(shutil.which(name))
        self.provide(python3=PYTHON, gcc="", uname="echo Linux x86_64", getconf="echo glibc 2.36")

    def provide(self, **scripts):
        for name, text in scripts.items():
            (self.tools / name).write_text(f"#!{self.tools / 'bash'}\n{text}")
            (self.tools / name).chmod(0o755)

    def run(self, **variables):
        """What was installed. `done` has the folder that was activated as its output."""
        self.log.write_text("")
        self.done = subprocess.run(
            [self.root / "with-env", "bash", "-c", 'echo -n "$ACTIVATED$VIRTUAL_ENV"'],
            env={"PATH": self.tools, "LOG": self.log, **variables},
            capture_output=True,
            text=True,
            start_new_session=True,
            timeout=60,
        )
        return self.log.read_text().splitlines()

    def ran_in(self, name):
        return (self.done.returncode, self.done.stdout) == (0, str((self.root / name).resolve()))

    def refused(self, words):
        return (self.done.returncode, self.done.stdout) == (1, "") and words in self.done.stderr


@pytest.fixture
def clone(tmp_path):
    return Clone(tmp_path)


@pytest.mark.parametrize("manager", ["micromamba", "mamba", "conda"])
def test_any_manager_gives_the_official_stack_once(clone, manager):
    clone.provide(**{manager: MANAGER})
    assert clone.run() == [manager, "pip .[test]"] and clone.ran_in(".venv")
    (clone.tools / manager).unlink()  # as on a compute node
    assert clone.run() == [] and clone.ran_in(".venv") and not clone.done.stderr


def test_without_one_it_takes_the_wheel_and_says_so_once(clone):
    assert clone.run() == WHEEL and clone.done.stderr.count("third party's") == 1
    clone.provide(micromamba=MANAGER)
    (clone.root / ".venv" / "installed").unlink()
    assert clone.run() == WHEEL and clone.ran_in(".venv") and "third" not in clone.done.stderr


def test_the_variables_choose(clone):
    assert clone.run(DEMEMO_STACK="conda") == [] and clone.refused("needs micromamba")
    assert clone.run(DEMEMO_STACK="pip") == [] and clone.refused("conda or wheel")
    clone.provide(micromamba=MANAGER)
    assert clone.run(PYTHON="python3") == WHEEL and clone.ran_in(".venv")
    assert "official one, set DEMEMO_STACK=conda" in clone.done.stderr
    assert clone.run(DEMEMO_STACK="conda") == CONDA and clone.ran_in(".venv-conda")
    assert clone.run(DEMEMO_ENV=clone.root / "own") == CONDA and clone.ran_in("own")
    assert clone.run(DEMEMO_ENV=clone.root / "own", DEMEMO_STACK="wheel") == []
    assert clone.refused("holds the conda stack")
    assert clone.run() == [] and clone.ran_in(".venv")


@pytest.mark.parametrize(
    ("killed", "then", "expected"),
    [("manager", {}, CONDA), ("pip", {}, CONDA[1:]), ("manager", {"DEMEMO_STACK": "wheel"}, WHEEL)],
)
def test_a_killed_install_is_taken_up_again(clone, killed, then, expected):
    clone.provide(micromamba=MANAGER)
    assert clone.run(KILL=killed) and clone.done.returncode == -9
    assert clone.run(**then) == expected and clone.ran_in(".venv")
    assert not (clone.root / ".venv" / "half-written").exists()


def test_a_new_recipe_updates_and_a_move_installs_afresh(clone):
    clone.provide(micromamba=MANAGER)
    clone.run()
    (clone.root / ".venv" / "added").touch()
    with (clone.root / "environment.yml").open("a") as file:
        file.write("  - gmsh\n")
    assert clone.run() == CONDA and (clone.root / ".venv" / "added").exists()
    clone.root = clone.root.rename(clone.root.with_name("moved"))
    assert clone.run() == CONDA and clone.ran_in(".venv")
    assert not (clone.root / ".venv" / "added").exists()


def test_a_users_own_folder_is_never_emptied(clone):
    clone.provide(micromamba=MANAGER)
    (own := clone.root / "own").mkdir()
    (own / "notes.txt").touch()
    for stack in ("conda", "wheel"):
        assert clone.run(DEMEMO_ENV=own, DEMEMO_STACK=stack) == []
        assert clone.refused("not a Python environment")
    (own / "conda-meta").mkdir()
    subprocess.run([clone.tools / "micromamba", *"1234", own], env={"LOG": clone.log}, check=True)
    assert clone.run(DEMEMO_ENV=own) == CONDA[1:] and clone.ran_in("own")
    assert (own / "notes.txt").exists()


def test_conda_is_kept_out_of_a_path_with_a_space(clone, tmp_path):
    clone.root = clone.root.rename(clone.root.with_name("my clone"))
    assert clone.run(DEMEMO_ENV=clone.root / "plain") == WHEEL and clone.ran_in("plain")
    clone.provide(micromamba=MANAGER)
    assert clone.run(HOME=clone.root) == [] and clone.refused("a folder without one")
    assert clone.run(HOME=tmp_path) == CONDA and clone.ran_in(".venv")
    assert " " not in clone.done.stdout
    assert clone.run() == [] and clone.ran_in(".venv")
