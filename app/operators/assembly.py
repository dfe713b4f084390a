"""Energy, residual and matrix at one iterate, from one pass over all pairs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fracplateau.kernels.arrays import Floats, steeper_than
from fracplateau.kernels.pair_tables import pair_table
from fracplateau.kernels.pointwise import GraphKernel, Kernel
from fracplateau.machine import make_room
from fracplateau.operators import singles
from fracplateau.operators.discretisation import Discretisation
from fracplateau.operators.far_field import FarField, FarMatrix, FarSums
from fracplateau.operators.far_model import FarModel, Iterate
from fracplateau.operators.near_field import NearField
from fracplateau.operators.tangents import TangentMemory, bytes_by_list

_STEEP = 5.0


@dataclass(eq=False)
class Form:
    """This rank's part of a symmetric bilinear form on the unknowns, over unordered pairs.

    Attributes:
        near: a triangle, as in `Pattern`.
    """

    near: Floats
    far: FarMatrix | None = None


@dataclass(eq=False)
class Evaluation:
    """The energy I_s[u] - c ∫ f u, this rank's part of its gradient, and the matrix if it was wanted.

    Attributes:
        summed_in: the pass that summed its far field.
        drift: how the unknowns have changed since, if that was an earlier one.
    """

    unknowns: Floats
    energy: float
    residual: Floats
    residual_norm: float
    matrix: Form | None
    summed_in: int = 0
    drift: Floats | None = None

    @property
    def form(self) -> Form:
        assert self.matrix is not None
        return self.matrix


class Assembler:
    """Evaluates one kernel in any space, and remembers the last iterate so that none is evaluated twice.

    Attributes:
        passes: how many iterates it has evaluated.
        tangents: see `keep_tangents`.
        single: whether the next ones are evaluated in single precision. See `try_singles`.
    """

    def __init__(self, near: NearField, kernel: Kernel, across: bool = True) -> None:
        """Unless `across`, cells that touch across a wall do not interact."""
        self.near, self.kernel = near, kernel
        self.discrete = discrete = near.discrete
        self.team = discrete.team
        self._cells = discrete.held.arrays(kernel.decay)
        self._straight = self._cells._replace(densities=np.zeros((len(self._cells.measures), 0)))
        self._masses = discrete.held.masses(kernel.decay)
        self._leaves = near.leaves(self._masses)
        self._lists = [each for each in near.close.lists if across or not each[0].across]
        self._tables = [pair_table(discrete.space.element, each[0], kernel.decay) for each in self._lists]
        self.tangents = TangentMemory(len(self._lists))
        self.far = FarField(discrete, self._masses) if discrete.has_far_field else None
        self.far_model = FarModel(self.far, self._masses[discrete.held.own]) if self.far else None
        self.passes, self._summed_in, self.single = 0, 0, False
        self._rough = kernel
        self._last: Evaluation | None = None

    @classmethod
    def of_graph(cls, discrete: Discretisation, lagged: bool = False) -> Assembler:
        """The assembler of the problem itself, whose matrix is the Jacobian or, if `lagged`, K."""
        mesh = discrete.space.mesh
        with discrete.team.stage("setup"):
            kernel = GraphKernel(
                mesh.ambient, discrete.problem.s, lagged, discrete.accuracy.kernel, bool(mesh.radial)
            )
            return cls(NearField(discrete), kernel)

    @property
    def evaluations(self) -> int:
        """Of the kernel on this rank, in the last pass."""
        return self.near.evaluations(self.kernel) + (self.far.evaluations if self.far else 0)

    def try_singles(self) -> None:
        """Go on in single precision, if that is possible. Collective."""
        if isinstance(self.kernel, GraphKernel) and singles.possible(self.discrete):
            self.single, self._rough = True, self.kernel.in_singles()

    def keep_tangents(self, everywhere: bool, most: float = math.inf) -> bool:
        """From the next pass on, follow `kernels.work.Tangents` at the walls, or on all cells that touch.

        At degree 1 the latter take in all close pairs. Returns false, and changes nothing, if they need more
        than `most` bytes or half of the spare memory. Collective.
        """
        contacts = [contact for contact, _, _ in self._lists]
        at_walls = np.array([bool(each.across or (each.shared and any(each.walls))) for each in contacts])
        touching = np.array([bool(each.shared) for each in contacts])
        choices = [np.ones_like(touching), touching][self.discrete.space.element.degree - 1 :]
        choices = choices if everywhere else [at_walls]
        counts = np.array([len(pairs.cells) for _, _, pairs in self._lists], dtype=np.intp)
        points = np.array([len(table.weights) for table in self._tables], dtype=np.intp)
        narrow = np.array([self.single and not each.across for each in contacts], dtype=bool)
        sizes = bytes_by_list(counts * points, narrow).astype(float)
        needed = self.team.sum(np.array([sizes @ each for each in choices]))
        fitting = np.flatnonzero(needed <= min(most, self.discrete.spare_memory / 2))
        if not len(fitting):
            return False
        self.discrete.taken[self] = float(needed[fitting[0]]) / self.team.size
        make_room(self.discrete.taken[self])
        followed = counts * choices[fitting[0]].astype(bool)
        self.tangents.begin(followed, points, narrow, everywhere, self.discrete.space.mesh.dim == 2)
        if everywhere:
            self.forget()
        return True

    def forget(self) -> None:
        """The last iterate."""
        self._last = None

    def steep_share(self, unknowns: Floats) -> float:
        """The share of Ω's cells off the walls on which u has a slope above `_STEEP`. Collective."""
        held, space = self.discrete.held, self.discrete.space
        own = slice(held.own.start * held.per_leaf, held.own.stop * held.per_leaf)
        size = space.mesh.dim + 1
        heights = self.discrete.entries(unknowns)[held.entries[own, :size]]
        steep = steeper_than(_STEEP, held.maps[own, :size], heights)
        steep &= held.filled[own] & ~space.on_wall[held.nodes[own]].any(axis=1)
        return float(self.team.sum(np.array([steep.sum()]))[0]) / len(space.functions)

    def __call__(self, unknowns: Floats, matrix: bool = True) -> Evaluation:
        """At this rank's part of the unknowns. Collective."""
        last = self._last
        if (
            last is None
            or (matrix and not last.matrix)
            or self.team.any(not np.array_equal(last.unknowns, unknowns))
        ):
            self._last = last = None  # Frees its matrix first.
            self._last = last = self._evaluate(unknowns.copy(), matrix)
            self.passes += 1
        return last

    def extrapolate(self, step: Floats, product: Floats) -> None:
        """Model the last iterate less `step` by a quadratic, for which `product` is matrix·step."""
        last = self._last
        assert last is not None
        residual = last.residual - product
        fall, square = self.team.sum(np.array([step @ (last.residual + residual) / 2, residual @ residual]))
        self._last = Evaluation(last.unknowns - step, last.energy - fall, residual, math.sqrt(square), None)

    def _evaluate(self, unknowns: Floats, with_matrix: bool) -> Evaluation:
        discrete, team, held = self.discrete, self.team, self.discrete.held
        on_grid = singles.rounded(discrete, unknowns) if self.single else None
        kernel = self.kernel if on_grid is None else self._rough
        entries = discrete.entries(unknowns if on_grid is None else on_grid)
        points = self._lift(entries)
        discrete.trim_memory()
        iterate = Iterate(unknowns, points[-1, held.own].copy(), kernel)
        drift = self.far_model.drift_to(iterate) if self.far_model else None
        if drift is None:
            self._summed_in = self.passes
        if self.far is not None and drift is None:
            with team.stage("skeletons"):
                self.far.renew(points)
        discrete.trim_memory()
        zeros = self.far.zeros if self.far is not None and drift is None else np.zeros
        forces, matrix = np.zeros(len(entries)), zeros(self.near.size * with_matrix)
        with team.stage("near_field"):
            energy, force, weight = self._near_sums(kernel, points, forces, matrix)
        del points  # Before the far field's weights set the peak of memory.
        if with_matrix:
            # The blocks are three times the size, and go before the far field's weights come.
            with team.stage("matrix"):
                matrix = self.near.pattern.triangle(matrix)
                discrete.trim_memory()
        far_matrix = None
        if self.far is not None:
            with team.stage("far_field"):
                sums = self._far_sums(iterate, with_matrix, modelled=drift is not None)
                discrete.trim_memory()
            energy, far_matrix = energy + sums.energy, sums.matrix
            force[held.own] += sums.force
            weight[held.own] += sums.weight
        masses = self._masses[: held.leaves]
        forces += held.sampling.T @ (force * masses).ravel()
        if with_matrix:
            own = np.zeros(held.block_starts[-1])
            held.add_mass(own, weight * masses)
            self.near.pattern.triangle(own, matrix)
        # Everything so far is over unordered pairs; the energy is over ordered ones.
        with team.stage("waiting"):
            residual = discrete.summed(2 * forces - discrete.load)
            totals = team.sum(np.array([2 * energy - discrete.load @ entries, residual @ residual]))
        form = Form(matrix, far_matrix) if with_matrix else None
        norm = float(np.sqrt(totals[1]))
        return Evaluation(unknowns, float(totals[0]), residual, norm, form, self._summed_in, drift)

    def _lift(self, entries: Floats) -> Floats:
        """Put u into the cells, and return the held leaves' quadrature points on its graph."""
        held = self.discrete.held
        coefficients = entries[held.entries] * (held.functions >= 0)
        self._cells.lifted[: held.inner, -1] = coefficients
        points = held.points.copy()
        points[-1, : held.leaves] = held.heights(coefficients)
        return points

    def _far_sums(self, iterate: Iterate, with_matrix: bool, modelled: bool) -> FarSums:
        assert self.far is not None and self.far_model is not None
        if modelled:
            return self.far_model.at(iterate)
        sums = self.far.integrate(iterate.kernel, with_matrix)
        if with_matrix:
            self.far_model.keep(iterate, sums, 8 * self.near.size)
        return sums

    def _near_sums(
        self, kernel: Kernel, points: Floats, forces: Floats, matrix: Floats
    ) -> tuple[float, Floats, Floats]:
        """Add to `forces` and `matrix`. Returns the energy, and the blocks' force and weight by point."""
        backend, masses, leaves = self.discrete.backend, self._masses.ravel(), self.discrete.held.leaves
        potentials = np.zeros((3, *self._masses.shape))
        flat = points.reshape(len(points), -1), masses, potentials.reshape(3, -1)
        energy = backend.sum_blocks(kernel, self.near.blocks, *flat, matrix, self._leaves)[0]
        for (contact, curved, pairs), table, tangents in zip(
            self._lists, self._tables, self.tangents.lists, strict=True
        ):
            cells = self._cells if curved else self._straight
            # Across a wall the two cells share no functions, so x - y is a small difference of large terms.
            exact_enough = self.kernel if contact.across else kernel
            energy += backend.sum_pairs(exact_enough, table, pairs, cells, forces, matrix, tangents)
        return energy, potentials[0, :leaves].copy(), potentials[1:, :leaves].sum(axis=0)
