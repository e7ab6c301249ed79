"""The operators of the semi-discrete model. B is the storage matrix, and M that of the L² product.

    B u' + Σ K_j u + Σ A_i v_i + Σ B_j ω_j (u − w_j) = F(t)
    (M + P_i)(v_i' + β_i v_i) + C̃_i v_i = M u + P_i c(t),        w_j' + k w_j = ω_j (u − w_j)

The type T stands for how a matrix is given: as forms before assembly, and as a `Matrix` after it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from scipy import sparse

from app.linalg.matrix import Matrix, total
from app.runtime.arrays import Floats, Mask

type Entry = tuple[str, ...]  # of the mass budget, as its keys in the summary
type Gains = dict[Entry, sparse.csr_array]  # per entry, the row that gives its rate from a field
type Rate = float | Floats  # or a column with one per unknown, beside a diagonal matrix

STORAGE = ("storage",)  # the entry of a model whose cells hold more water under one flow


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
    inlet: T  # P: so large where the drift enters with the water that v there follows c

    @property
    def flux(self: "MemoryOperators[Matrix]") -> Matrix:
        return self.stiffness + self.outlet


@dataclass(frozen=True, eq=False)
class Exchange[T]:
    """One field w_j of immobile water: B_j is `storage`, ω_j `rate`, and k `reaction`."""

    storage: T
    rate: Rate
    reaction: Rate
    gains: Gains
    gauges: sparse.csr_array  # rows: the mass that it holds, then its part in each curve
    shares: Floats  # of all immobile water, at the owned fine nodes


@dataclass(frozen=True)
class Equation[T]:
    """All operators of the model, on one space."""

    storage: T
    mass: T
    operators: dict[str, Operator[T]]
    terms: tuple[MemoryOperators[T], ...]
    entries: tuple[Entry, ...]  # of the mass budget, in the order in which checkpoints hold them
    exchanges: tuple[Exchange[T], ...] = ()
    weighted_mass: T | None = None  # a site's M in the equations for v

    @property
    def memory_mass(self) -> T:
        return self.weighted_mass or self.mass

    @property
    def fields(self) -> int:
        """How many there are: u, each v and each w."""
        return 1 + len(self.terms) + len(self.exchanges)

    @property
    def inlets(self) -> list[int]:
        """The numbers of the terms that have a P."""
        return [number for number, term in enumerate(self.terms) if term.inlet]

    def matrices(self) -> list[T]:
        """Every matrix of the equation."""
        own = [operator.matrix for operator in self.operators.values()]
        memory = [part for t in self.terms for part in (t.stiffness, t.drift, t.outlet, t.inlet)]
        masses = self.mass, self.storage, self.memory_mass
        return [*masses, *own, *memory, *(w.storage for w in self.exchanges)]

    def summed(self: "Equation[Matrix]", convective: bool) -> Matrix:
        """C, the sum of the convective operators, or R, that of the others."""
        return total(k.matrix for k in self.operators.values() if k.convective == convective)

    def mapped(
        self,
        matrix: Callable[[T], Matrix],
        rows: Callable[[sparse.csr_array], sparse.csr_array] = lambda same: same,
        given: Callable[[Mask], Mask] = lambda same: same,
    ) -> "Equation[Matrix]":
        """The equation assembled on a space, by a map for each kind of part."""

        def gains(own: Gains) -> Gains:
            return {entry: rows(row) for entry, row in own.items()}

        operators = {
            name: Operator(matrix(k.matrix), gains(k.gains), k.convective)
            for name, k in self.operators.items()
        }
        terms = []
        for t in self.terms:
            stiffness, outlet, drift, inlet = map(matrix, (t.stiffness, t.outlet, t.drift, t.inlet))
            rest = t.decay, gains(t.gains), given(t.given), inlet
            terms.append(MemoryOperators(stiffness, outlet, drift, *rest))
        exchanges = tuple(
            Exchange(
                matrix(w.storage), w.rate, w.reaction, gains(w.gains), rows(w.gauges), w.shares
            )
            for w in self.exchanges
        )
        storage, mass = matrix(self.storage), matrix(self.mass)
        weighted = matrix(self.weighted_mass) if self.weighted_mass else None
        return Equation(storage, mass, operators, tuple(terms), self.entries, exchanges, weighted)

    def with_front_damping(self: "Equation[Matrix]", dampings: list[Matrix]) -> "Equation[Matrix]":
        """The equation with one more matrix for the flow of u, and one for each term's drift."""
        pairs = zip(self.terms, dampings[1:], strict=True)
        terms = tuple(replace(term, drift=term.drift + own) for term, own in pairs)
        operators = self.operators | {"front damping": Operator(dampings[0])}
        return replace(self, operators=operators, terms=terms)
