# The FEniCS project's own builds, and the packages that must share their BLAS or HDF5.
# Everything else comes from PyPI, through pyproject.toml. That includes pymetis: conda-forge's
# build cuts a Gmsh mesh into other blocks, which no saved basis or checkpoint would fit.
name: dememo
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - slepc4py
  - mpich
  - mpi4py
  - c-compiler # forms are compiled when they are first used
  - libblas=*=*openblas # the offline stage is 1.2 times slower on MKL, and up to 1.4 on BLIS
  - h5py
  - numpy
  - scipy
  - pip
