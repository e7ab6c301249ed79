"""The operators of the semi-discrete model. B is the storage matrix, and M that of the L² product.

    B u' + Σ K_j u + Σ A_i v_i = F(t),      M v_i' + β_i M v_i + C̃_i v_i = M u

The type T stands for how a matrix is given: as forms before assembly, and as a `Matrix` after it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from scipy import sparse

from app.linalg.matrix import Matrix, total
from app.runtime.arrays import Mask

type Entry = tuple[str, ...]  # of the mass budget, as its keys in the summary
type Gains = dict[Entry, sparse.csr_array]  # per entry, the row that gives its rate from a field


@dataclass(frozen=True)
class Operator[T]:
    """One process K_j u, with what it adds to the mass budget."""

    matrix: T
    gains: Gains = field(default_factory=dict)
    convective: bool = False  # then the paper's scheme takes it at the old time


@dataclass(frozen=True)
class MemoryOperators[T]:
    """One memory term: A_i is `stiffness` plus `outlet`, and C̃_i is `drift`."""

    stiffness: T
    outlet: T  # the boundary part of A, which holds no energy
    drift: T
    decay: float
    gains: Gains
    given: Mask  # unknowns of v that do not feel the drift

    @property
    def flux(self: "MemoryOperators[Matrix]") -> Matrix:
        return self.stiffness + self.outlet


@dataclass(frozen=True)
class Equation[T]:
    """All operators of the model, on one space."""

    storage: T
    mass: T
    operators: dict[str, Operator[T]]
    terms: tuple[MemoryOperators[T], ...]
    entries: tuple[Entry, ...]  # of the mass budget, in the order in which checkpoints hold them

    def matrices(self) -> list[T]:
        """Every matrix of the equation."""
        own = [operator.matrix for operator in self.operators.values()]
        memory = [part for t in self.terms for part in (t.stiffness, t.drift, t.outlet)]
        return [self.mass, self.storage, *own, *memory]

    def summed(self: "Equation[Matrix]", convective: bool) -> Matrix:
        """C, the sum of the convective operators, or R, that of the others."""
        return total(k.matrix for k in self.operators.values() if k.convective == convective)

    def mapped(
        self,
        matrix: Callable[[T], Matrix],
        gains: Callable[[Gains], Gains] = lambda same: same,
        given: Callable[[Mask], Mask] = lambda same: same,
    ) -> "Equation[Matrix]":
        """The equation assembled on a space, by a map for each kind of part."""
        operators = {
            name: Operator(matrix(k.matrix), gains(k.gains), k.convective)
            for name, k in self.operators.items()
        }
        terms = []
        for t in self.terms:
            stiffness, outlet, drift = map(matrix, (t.stiffness, t.outlet, t.drift))
            terms.append(
                MemoryOperators(stiffness, outlet, drift, t.decay, gains(t.gains), given(t.given))
            )
        storage, mass = matrix(self.storage), matrix(self.mass)
        return Equation(storage, mass, operators, tuple(terms), self.entries)

    def with_front_damping(self: "Equation[Matrix]", dampings: list[Matrix]) -> "Equation[Matrix]":
        """The equation with one more matrix for the flow of u, and one for each term's drift."""
        pairs = zip(self.terms, dampings[1:], strict=True)
        terms = tuple(replace(term, drift=term.drift + own) for term, own in pairs)
        operators = self.operators | {"front damping": Operator(dampings[0])}
        return replace(self, operators=operators, terms=terms)
