"""One field in every format, written from each format's own description."""

import gzip
import io

import h5py
import numpy as np
from scipy.io import netcdf_file, savemat


def _rows(matrix, separator=" "):
    return "".join(separator.join(f"{value:.10g}" for value in row) + "\n" for row in matrix)


def _wrapped(values, width):
    return _rows([values[at : at + width] for at in range(0, len(values), width)])


def _binary(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def hdf5(fill, matlab=False):
    def write(stream):
        with h5py.File(stream, "w", userblock_size=512 * matlab or None) as file:
            fill(file)

    content = _binary(write)
    return b"MATLAB 7.3 MAT-file".ljust(512) + content[512:] if matlab else content


def netcdf(values, axes, **attributes):
    """The variable k over these coordinates, with the attributes of each variable."""

    def fill(file):
        file["k"] = values
        for dimension, (name, centres) in zip(file["k"].dims, axes.items(), strict=True):
            file[name] = centres
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
        for name, own in attributes.items():
            file[name].attrs.update(own)

    return hdf5(fill)


def classic_netcdf(values, axes, **attributes):
    stream = io.BytesIO()
    with netcdf_file(stream, "w") as file:
        for name, centres in axes.items():
            file.createDimension(name, len(centres))
            file.createVariable(name, "d", (name,))[:] = centres
        file.createVariable("k", values.dtype, tuple(axes))[:] = values
        for name, own in attributes.items():
            for key, value in own.items():
                setattr(file.variables[name], key, value)
        file.flush()
        return stream.getvalue()


def mat(compress=False, **variables):
    return _binary(lambda stream: savemat(stream, variables, do_compression=compress))


def npz(**arrays):
    return _binary(lambda stream: np.savez_compressed(stream, **arrays))


def esri(field, corner=(0, 0), size=1):
    return (
        f"ncols {field.shape[1]}\nnrows {len(field)}\nxllcorner {corner[0]}\n"
        f"yllcorner {corner[1]}\ncellsize {size}\nNODATA_value -9999\n{_rows(field[::-1])}"
    )


def files_of(field):
    """By file name, the content and the keys. `field` is indexed [z,] y, x, from the lowest."""
    solid = field.reshape(-1, *field.shape[-2:])
    nz, ny, nx = solid.shape
    downwards, shape = solid[::-1].ravel(), list(field.shape[::-1])
    matlab = field if field.ndim == 2 else field.transpose(1, 2, 0)
    pairs = np.column_stack([-field.ravel(), field.ravel()])
    grdecl = f"SPECGRID\n{nx} {ny} {nz} 1 F /\nPERMX\n{_wrapped(downwards, 5)}/\n"
    layers = ["".join(_wrapped(row / 2, 2) for row in layer[::-1]) for layer in solid[::-1]]
    files = {
        "k.txt": (_rows(solid.reshape(-1, nx)), {}),
        "k.csv": ("other,k\n" + _rows(pairs, ","), {"name": "k"}),
        "k.GRDECL": (grdecl, {}),
        "spe.dat": (
            _wrapped(np.concatenate([-downwards, downwards, 7 * downwards]), 6),
            {"name": "ky", "shape": shape},
        ),
        "k.out": (f"a title\n2 {nx} {ny} {nz}\nother\nk\n{_rows(pairs)}", {"name": "k"}),
        "hk.dat": ("".join(f"INTERNAL 2.0 (FREE) -1\n{layer}" for layer in layers), {}),
        "k.npy": (_binary(lambda stream: np.save(stream, field)), {}),
        "k.npz": (npz(other=-field, k=field), {"name": "k"}),
        "k.h5": (hdf5(lambda file: file.create_dataset("rock/k", data=field)), {}),
        "v5.mat": (mat(k=matlab, note="text"), {}),
        "v7.mat": (mat(True, other=-matlab, k=matlab), {"name": "k"}),
        "v73.mat": (hdf5(lambda file: file.create_dataset("k", data=matlab.T), matlab=True), {}),
    }
    if field.ndim == 2:
        files |= {"k.asc": (esri(field), {}), "hk.REF": (_rows(field[::-1]), {})}
    files = {n: (c.encode() if isinstance(c, str) else c, keys) for n, (c, keys) in files.items()}
    return files | {f"{n}.GZ": (gzip.compress(c, mtime=0), keys) for n, (c, keys) in files.items()}
