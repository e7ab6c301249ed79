"""The fine system's exact history, by one dense matrix exponential.

The data are cubics between even times, so a jump must fall on one of those.
"""

from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy import linalg, sparse

from app.case.document import load_case
from app.fine.problem import discretise, fine_system
from app.model.validation import validate

NODES = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2
TO_DERIVATIVES = np.linalg.inv(np.vander(NODES, increasing=True)) * [[1], [1], [2], [6]]


def system_of(path):
    """The case's fine system. It holds on to the mesh, whose communicator its matrices use."""
    problem = discretise(validate(MPI.COMM_SELF, load_case(path), lambda _: None))
    return replace(fine_system(problem), to_fine=lambda values, _=problem: values)


def dense(matrix, size):
    if not matrix:
        return np.zeros((size, size))
    return sparse.csr_array(matrix.assembled().getValuesCSR()[::-1], (size, size)).toarray()


def generator(system):
    """x′ = A x + F load + G values, where x has w = u + B⁻¹B_g g at the free nodes, and each v."""
    equation, size, given = system.equation, len(system.given), system.given
    free, storage, mass = ~given, dense(equation.storage, size), dense(equation.mass, size)
    inverse = np.linalg.inv(storage[free][:, free])
    lifted = np.eye(size)[:, given]
    lifted[free] = -inverse @ storage[free][:, given]
    flow = sum(dense(own.matrix, size) for own in equation.operators.values())
    by_u = [-inverse @ flow[free], *[np.eye(size)] * len(equation.terms)]
    top = [-inverse @ dense(term.flux, size)[free] for term in equation.terms]
    own = []
    for term in equation.terms:
        own.append(-term.decay * np.eye(size))
        if term.drift:
            inner = ~term.given
            own[-1][inner] -= np.linalg.solve(mass[inner][:, inner], dense(term.drift, size)[inner])
    by_u, count = np.vstack(by_u), free.sum()
    matrix, loads = np.zeros((len(by_u),) * 2), np.zeros((len(by_u), size))
    matrix[:, :count], loads[:count, free] = by_u[:, free], inverse
    if equation.terms:
        matrix[:, count:] = np.vstack([np.hstack(top), linalg.block_diag(*own)])
    return matrix, loads, by_u @ lifted, lifted


def history(system, end, steps, column=0):
    """u at each of so many even times and at 0, a column each."""
    data, size, free, step = system.inputs, len(system.given), ~system.given, end / steps
    matrix, by_load, by_value, lifted = generator(system)
    times = (np.arange(steps)[:, None] + NODES).ravel() * step
    loads = np.array([data.forcing(time)[:size, column] for time in times]).T
    for number, fading in data.fading.items():
        loads += np.outer(
            fading[:size, column], np.exp(-system.equation.terms[number].decay * times)
        )
    values = np.array([data.values(time)[:, column] for time in times]).T
    parts = [(by_load, loads), (by_value, values)]
    shapes, courses = (
        np.concatenate(own, axis)
        for axis, own in zip((1, 0), zip(*map(_low_rank, parts), strict=True), strict=True)
    )
    count, unknowns = len(courses), len(matrix)
    whole = np.zeros((unknowns + 4 * count,) * 2)
    whole[:unknowns, :unknowns], whole[:unknowns, unknowns::4] = step * matrix, step * shapes
    whole[unknowns:, unknowns:] = np.kron(np.eye(count), np.eye(4, k=1))
    propagator = linalg.expm(whole)[:unknowns]
    derivatives = courses.reshape(count, steps, 4) @ TO_DERIVATIVES.T

    states, x = [data.initial[:, column]], np.zeros(unknowns)
    x[: free.sum()] = (states[0] - lifted @ states[0][system.given])[free]
    if data.impulse is not None:
        x += by_load @ data.impulse[:size, column]
    for index in range(steps):
        x = propagator @ np.append(x, derivatives[:, index])
        states.append(lifted @ data.values((index + 1) * step * (1 - 1e-12))[:, column])
        states[-1][free] += x[: free.sum()]
    return np.array(states).T


def _low_rank(part):
    """Shapes of a moderate size, and their courses."""
    operator, samples = part
    left, sizes, right = np.linalg.svd(samples, full_matrices=False)
    kept = sizes > 1e-13 * sizes.max(initial=0)
    return operator @ left[:, kept], sizes[kept, None] * right[kept]


def error_of(system, u, exact):
    """The worst L² gap over the largest norm, or a probe's worst gap over its peak."""
    gaps, norms = (
        np.sqrt(np.abs(system.equation.mass.quadratic(own))) for own in (u - exact, exact)
    )
    by_probe, peaks = (
        np.abs((system.functionals @ own)[1:]).max(axis=1) for own in (u - exact, exact)
    )
    peaks = np.maximum(peaks, max(0.01 * peaks.max(initial=0), 1e-6 * np.abs(exact).max()))
    return float(max([gaps.max() / norms.max(), *by_probe / peaks]))
