"""The step limits of the partially explicit scheme, and its choice of implicit unknowns.

M stands for the storage matrix here.
"""

import contextlib
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy import optimize

from app.discrete.system import System
from app.linalg.lanczos import NotDefinite, Pencil
from app.linalg.matrix import Matrix, selected, total
from app.runtime.arrays import Floats, Mask
from app.runtime.errors import RunError
from app.runtime.messages import unbounded
from app.stepping.rule import StepRule

_MARGIN = 0.5  # of 2/√λ₂, once V² is divided and its parts are no longer A-orthogonal
SAFE_SHARE = 0.95  # of a step limit, which holds to about 1 %


def step_limits(split: "Split", rule: StepRule) -> dict[str, float | None]:
    """The limits of a split, and its γ, by their keys in the summary."""
    equation = split.system.equation
    stiffness = total(term.stiffness for term in equation.terms)
    limits = dict.fromkeys(("gamma", "proven_step", "stable_step", "explicit_step"))
    if stiffness:
        limits["explicit_step"] = 2 / math.sqrt(split.mass.largest(stiffness, ~split.system.given))
    if split.system.count(split.explicit):
        limits["gamma"] = split.gamma
        if stiffness:
            decay = min(term.decay for term in equation.terms)
            limits["proven_step"] = decay * (1 - split.gamma) / split.largest
            limits["stable_step"] = split.stable_step(rule.order, rule.implicit_flow)
    split.mass.release()
    return limits


@contextlib.contextmanager
def _independent() -> Iterator[None]:
    try:
        yield
    except NotDefinite:
        raise RunError(
            "the coarse functions are dependent to rounding; use fewer multiscale.blocks or modes"
        ) from None


def _among(matrix: Matrix, unknowns: Mask, system: System) -> PETSc.Mat:
    return selected(matrix.shared(), unknowns) if system.count(~unknowns) else matrix.shared()


class Against:
    """A definite matrix B among some unknowns. It is factorised once, when that is needed."""

    def __init__(self, system: System, matrix: Matrix, unknowns: Mask) -> None:
        self._system, self._matrix, self._unknowns = system, matrix, unknowns
        self._pencil: Pencil | None = None

    def largest(self, matrix: Matrix, part: Mask, tolerance: float = 1e-4) -> float:
        """The top eigenvalue of (A, B), where A is this matrix on that part and else 0."""
        inside, is_all = part[self._unknowns], not self._system.count(~part)
        own = matrix if is_all else Matrix.of(selected(matrix.shared(), part))

        def times(column: Floats) -> Floats:
            result = np.zeros_like(column)
            result[inside] = own @ column[inside]
            return result

        with _independent():
            self._pencil = self._pencil or Pencil(
                _among(self._matrix, self._unknowns, self._system)
            )
            return self._pencil.largest(times, tolerance)

    def release(self) -> None:
        """Let the factor go."""
        self._pencil = None


class Split:
    """A system's free unknowns in two sets. Index 1 marks the implicit one, 2 the explicit one."""

    def __init__(self, system: System, explicit: Mask, mass: Against | None = None) -> None:
        """The splits of one system can share the factor of its `mass`."""
        self.system, self.explicit = system, explicit
        self.mass = mass or Against(system, system.equation.storage, ~system.given)
        self._steps: dict[tuple[int, bool], float] = {}

    @cached_property
    def gamma(self) -> float:
        """The largest L² cosine: 1/(1 − γ²) is the top eigenvalue of (diag(0, M₂₂), M)."""
        return math.sqrt(
            max(1 - 1 / self.mass.largest(self.system.equation.storage, self.explicit), 0)
        )

    @cached_property
    def largest(self) -> float:
        """λ₂, the top eigenvalue of (A₂₂, M₂₂)."""
        equation = self.system.equation
        stiffness = total(term.stiffness for term in equation.terms)
        return Against(self.system, equation.storage, self.explicit).largest(
            stiffness, self.explicit
        )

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
        mass, free = self.system.equation.storage, ~self.system.given
        bound = self.mass.largest(stiffness, self.explicit)
        if implicit_flow:
            return bound
        # The rest of the spectrum reaches far below 0, so invert it about a point above its top.
        shift = 1.1 * bound
        inverted = Against(self.system, stiffness.signed(~self.explicit) + shift * mass, free)
        return shift - 1 / inverted.largest(mass, free, 1e-5)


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
        return Split(system, fixed.explicit & (ranks >= number), fixed.mass)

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
