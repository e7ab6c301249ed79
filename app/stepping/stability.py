"""The step limits of the partially explicit scheme, and its choice of implicit unknowns.

M stands for the storage matrix here.
"""

import math
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy import optimize
from slepc4py import SLEPc

from app.discrete.system import System
from app.linalg.matrix import Matrix, as_vector, is_dense, selected, total
from app.runtime.arrays import Mask
from app.runtime.errors import RunError
from app.runtime.messages import unbounded
from app.runtime.resources import release
from app.stepping.rule import StepRule

_TOLERANCE = 1e-4  # of a residual; the eigenvalue's error is far smaller
_MARGIN = 0.5  # of 2/√λ₂, once V² is divided and its parts are no longer A-orthogonal
SAFE_SHARE = 0.95  # of a step limit, which holds to about 1 %


def step_limits(split: "Split", rule: StepRule) -> dict[str, float | None]:
    """The limits of a split, and its γ, by their keys in the summary."""
    equation = split.system.equation
    stiffness = total(term.stiffness for term in equation.terms)
    limits = dict.fromkeys(("gamma", "proven_step", "stable_step", "explicit_step"))
    if stiffness:
        largest = _largest(split.free(stiffness), split.free(equation.storage))
        limits["explicit_step"] = 2 / math.sqrt(largest)
    if split.system.count(split.explicit):
        limits["gamma"] = split.gamma
        if stiffness:
            decay = min(term.decay for term in equation.terms)
            limits["proven_step"] = decay * (1 - split.gamma) / split.largest
            limits["stable_step"] = split.stable_step(rule.order, rule.implicit_flow)
    return limits


class Split:
    """A system's free unknowns in two sets. Index 1 marks the implicit one, 2 the explicit one."""

    def __init__(self, system: System, explicit: Mask) -> None:
        self.system, self.explicit = system, explicit
        self._steps: dict[tuple[int, bool], float] = {}

    def free(self, matrix: Matrix) -> PETSc.Mat:
        """A matrix's rows and columns of the unknowns that are solved for."""
        system = self.system
        mat = matrix.shared()
        return selected(mat, ~system.given) if system.count(system.given) else mat

    @cached_property
    def gamma(self) -> float:
        """The largest L² cosine: 1 + γ is the top eigenvalue of (M, diag(M₁₁, M₂₂))."""
        mass = self.system.equation.storage
        return _largest(self.free(mass), self.free(mass.decoupled(self.explicit))) - 1

    @cached_property
    def largest(self) -> float:
        """λ₂, the top eigenvalue of (A₂₂, M₂₂)."""
        return self._largest_explicit(total(t.stiffness for t in self.system.equation.terms))

    def _largest_explicit(self, stiffness: Matrix) -> float:
        pair = (stiffness, self.system.equation.storage)
        return _largest(*(selected(matrix.shared(), self.explicit) for matrix in pair))

    def stable_step(self, order: int, implicit_flow: bool) -> float:
        """The largest Δt up to which  M + Σ w_i(Δt) diag(A_i,11, −A_i,22)  is positive definite.

        w = Δt²/(4 − 2βΔt) in the paper's scheme. With implicit flow, A₁₁ gives no help.
        """
        terms = [term for term in self.system.equation.terms if term.stiffness]
        if not terms or not self.system.count(self.explicit):
            return math.inf
        if (order, implicit_flow) in self._steps:
            return self._steps[order, implicit_flow]
        decays = [term.decay for term in terms]
        sizes = np.array([sum(abs(f) * m.norm() for f, m in t.stiffness.parts) for t in terms])

        def weights(step: float) -> np.ndarray:
            return np.array(
                [_weight(StepRule(step, order, implicit_flow), decay) for decay in decays]
            )

        step = 2 / math.sqrt(self.largest)
        alike = len(set(decays)) == 1 or len(total(t.stiffness for t in terms).parts) == 1
        for _ in range(1 if alike else 4):
            mix = weights(step) * sizes.sum() / (weights(step) @ sizes)
            stiffness = total(float(w) * t.stiffness for w, t in zip(mix, terms, strict=True))
            level = sizes.sum() / self._excess(stiffness, implicit_flow)
            log_step = optimize.brentq(
                lambda x, level=level: math.log(weights(math.exp(x)) @ sizes / level),
                math.log(step) - 50,
                math.log(step) + 100,
            )
            step = math.exp(log_step)
        self._steps[order, implicit_flow] = step
        return step

    def _excess(self, stiffness: Matrix, implicit_flow: bool) -> float:
        """θ, the top eigenvalue of (diag(−A₁₁, A₂₂), M)."""
        mass, explicit = self.system.equation.storage, self.explicit
        soft = stiffness.masked(explicit, explicit)
        bound = _largest(self.free(soft), self.free(mass))
        if implicit_flow:
            return bound
        # The rest of the spectrum reaches far below 0, so invert it about a point above its top.
        shift = 1.1 * bound
        pencil = shift * mass + -1.0 * soft + stiffness.masked(~explicit, ~explicit)
        summed = self.free(pencil)
        del soft, pencil
        return shift - 1 / _largest(self.free(mass), summed, _TOLERANCE / 10)


def split_for(fixed: Split, rule: StepRule) -> Split:
    """Make the stiffest functions of V² implicit, as few as this step needs."""
    system = fixed.system

    def holds(split: Split) -> bool:
        return rule.step <= SAFE_SHARE * split.stable_step(rule.order, rule.implicit_flow)

    if holds(fixed):
        return fixed
    ranks = _stiffness_ranks(system, fixed.explicit)
    count = system.count(fixed.explicit)

    def moved(number: int) -> Split:
        return Split(system, fixed.explicit & (ranks >= number))

    low, high = 0, count
    while high - low > max(1, count // 200):
        middle = (low + high) // 2
        if rule.step <= _MARGIN * 2 / math.sqrt(moved(middle).largest):
            high = middle
        else:
            low = middle
    while not holds(split := moved(high)):
        high += max(1, (count - high) // 8)
    return split


def _stiffness_ranks(system: System, explicit: Mask) -> np.ndarray:
    """The place of each explicit unknown in the falling order of A/M quotients."""
    equation = system.equation
    pair = (total(term.stiffness for term in equation.terms), equation.storage)
    stiffness, mass = (matrix.diagonal() for matrix in pair)
    # Rounded, so that equal quotients are ordered alike on any number of ranks.
    keys = np.where(explicit, -np.round(np.log(np.abs(stiffness) / mass + 1e-300), 6), np.inf)
    parts = unbounded(system.comm).allgather(keys)
    first = sum(len(part) for part in parts[: system.comm.rank])
    return np.argsort(np.argsort(np.concatenate(parts), kind="stable"))[first : first + len(keys)]


def _weight(rule: StepRule, decay: float) -> float:
    """Made monotone across βΔt = 1, where the exponential rule takes over."""

    def at(step: float) -> float:
        own = StepRule(step, rule.order, rule.implicit_flow)
        if rule.implicit_flow:
            return own.lead * own.lead_gain(decay)
        return step * own.gain(decay) / (4 - 2 * decay * own.gain(decay))

    return max(at(rule.step), at((1 - 1e-12) / decay)) if decay * rule.step > 1 else at(rule.step)


def _largest(a: PETSc.Mat, b: PETSc.Mat, tolerance: float = _TOLERANCE) -> float:
    """The top eigenvalue of a symmetric pair whose second matrix is positive definite."""
    release(a.comm)
    b.setOption(PETSc.Mat.Option.SPD, True)
    solver = SLEPc.EPS().create(a.comm)
    solver.setOperators(a, b)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
    solver.setDimensions(1, min(24, a.getSize()[0]))
    solver.setTolerances(tolerance, 300)
    solver.setPurify(False)
    ksp = solver.getST().getKSP()
    ksp.setType(PETSc.KSP.Type.PREONLY)
    ksp.pc.setType(PETSc.PC.Type.CHOLESKY)
    if not is_dense(b) and PETSc.Sys.hasExternalPackage("mumps"):
        ksp.pc.setFactorSolverType(PETSc.Mat.SolverType.MUMPS)
    start = np.random.default_rng(0).standard_normal(a.getSize()[0])[slice(*a.getOwnershipRange())]
    solver.setInitialSpace([as_vector(a, start / np.sqrt(b.getDiagonal().array))])
    try:
        solver.solve()
        if solver.getConverged():
            return float(solver.getEigenvalue(0).real)
    except PETSc.Error:
        pass
    finally:
        solver.destroy()
    raise RunError(
        "the coarse functions are dependent to rounding; use fewer multiscale.blocks or modes"
    )
