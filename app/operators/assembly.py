"""Energy, residual and matrix at one iterate, from one pass over all pairs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fracplateau.kernels.arrays import Floats, steeper_than, volumes
from fracplateau.kernels.pair_tables import pair_table
from fracplateau.kernels.pointwise import GraphKernel, Kernel
from fracplateau.machine import make_room
from fracplateau.operators import singles
from fracplateau.operators.discretisation import Discretisation
from fracplateau.operators.far_field import FarField, FarMatrix, FarSums, NoRoomError
from fracplateau.operators.far_model import FarModel, Iterate
from fracplateau.operators.followed_pairs import PairList, steepest, whole_lists
from fracplateau.operators.near_field import NearField
from fracplateau.operators.tangents import TangentMemory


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
        self._whole_lists: list[PairList] = []
        closest = singles.closest_points(discrete, kernel.decay)
        for contact, curved, pairs in near.close.lists:
            if across or not contact.across:
                table = pair_table(discrete.space.element, contact, kernel.decay)
                rough = singles.suit(contact, table, closest)
                self._whole_lists.append(PairList(contact, curved, pairs, table, rough))
        self._lists = self._whole_lists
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

    def keep_tangents(self, everywhere: bool, most: float = math.inf, at: Floats | None = None) -> bool:
        """From the next pass on, follow `kernels.work.Tangents` at the walls, or on all cells that touch.

        At degree 1 the latter take in all close pairs. They may have `most` bytes, and half of the spare
        memory. If they need more, the pairs that are steepest `at` some unknowns get them; without those, it
        returns false and changes nothing. Collective.
        """
        discrete, most = self.discrete, min(most, self.discrete.spare_memory / 2)
        choices = whole_lists(discrete, self._whole_lists, everywhere, self.single)
        choice = next((each for each in choices if each.needed <= most), None)
        if choice is None:
            if at is None:
                return False
            choice = steepest(discrete, choices[-1], at, self.single, most)
        self._lists, self.tangents = choice.lists, TangentMemory(0)  # Frees the old ones first.
        discrete.taken[self] = choice.needed / self.team.size
        make_room(discrete.taken[self])
        counts = np.array([len(each.pairs.cells) for each in self._lists], dtype=np.intp) * choice.followed
        points = np.array([len(each.table.weights) for each in self._lists], dtype=np.intp)
        narrow = np.array([each.is_narrow(self.single) for each in self._lists], dtype=bool)
        self.tangents.begin(counts, points, narrow, everywhere, discrete.space.mesh.dim == 2)
        if everywhere and choice.without is not None:
            self.tangents.do_without(choice.without)
        if everywhere:
            self.forget()
        return True

    def forget(self) -> None:
        """The last iterate."""
        self._last = None

    def steep_share(self, unknowns: Floats, slope: float, by_volume: bool = False) -> float:
        """The share of Ω's cells, or of their volume, off the walls and steeper than this. Collective."""
        held, space = self.discrete.held, self.discrete.space
        own = slice(held.own.start * held.per_leaf, held.own.stop * held.per_leaf)
        size = space.mesh.dim + 1
        heights = self.discrete.entries(unknowns)[held.entries[own, :size]]
        steep = steeper_than(slope, held.maps[own, :size], heights)
        steep &= held.filled[own] & ~space.on_wall[held.nodes[own]].any(axis=1)
        weights = held.filled[own] * (volumes(held.corners[own]) if by_volume else 1.0)
        part, whole = self.team.sum(np.array([weights @ steep, weights.sum()]))
        return float(part / whole)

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
                self._renew_far_field(points, unknowns)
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
            residual = discrete.summed(2 * forces - discrete.forcing)
            totals = team.sum(np.array([2 * energy - discrete.forcing @ entries, residual @ residual]))
        form = Form(matrix, far_matrix) if with_matrix else None
        norm = float(np.sqrt(totals[1]))
        return Evaluation(unknowns, float(totals[0]), residual, norm, form, self._summed_in, drift)

    def _renew_far_field(self, points: Floats, unknowns: Floats) -> None:
        """Its weights are needed and the tangents only help, so these make way."""
        assert self.far is not None
        while True:
            try:
                return self.far.renew(points)
            except NoRoomError as error:
                held = float(self.team.sum(np.array([self.discrete.taken.get(self, 0.0)]))[0])
                if error.missing > held:
                    raise NoRoomError(error.needed, error.left + held) from None
                # The far field may well grow further.
                self.keep_tangents(self.tangents.everywhere, (held - error.missing) / 2, unknowns)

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
        for (_, curved, pairs, table, rough), tangents in zip(self._lists, self.tangents.lists, strict=True):
            cells = self._cells if curved else self._straight
            exact_enough = kernel if rough else self.kernel
            energy += backend.sum_pairs(exact_enough, table, pairs, cells, forces, matrix, tangents)
        return energy, potentials[0, :leaves].copy(), potentials[1:, :leaves].sum(axis=0)
