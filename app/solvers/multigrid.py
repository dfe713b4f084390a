"""The default preconditioner: PCMG on Galerkin coarsenings of a cheap twin of the matrix.

In the twin, the weight is constant on each far block. It is then a sparse matrix plus M Ω Mᵀ, where Mᵀ
takes means over clusters and Ω has one entry a block. That keeps constants in the null space and the
long-range coupling that the near field alone lacks, and each coarser level has the same form.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fracplateau.errors import InputError
from fracplateau.kernels.arrays import Floats, add_at, ranges
from fracplateau.operators.assembly import Form
from fracplateau.operators.matrices import SystemMatrix, distribute, far_terms, shell
from fracplateau.operators.strips import SingleCopy
from fracplateau.parallel import PETSc, Team, destroy, petsc_indices
from fracplateau.solvers import choices
from fracplateau.solvers.coarsening import interpolations
from fracplateau.solvers.coarsest import Coarsest
from fracplateau.solvers.galerkin import Galerkin, bare

# The most unknowns of the coarsest level.
_LARGEST_DENSE = 5000
# In the plane, levels below so many get one step of smoothing. More would hardly help CG, and on many
# ranks they cost as many messages as the finest.
_SMOOTHED_TWICE = 2
# Until an entry of the diagonal has changed by these factors, the finest smoother and the coarser levels are
# kept. Old coarse levels only slow CG a little, but Chebyshev's bounds must nearly hold. A solver that
# the user chose may take the cycle's correction as it is, which from levels half as stiff would not converge.
_SMOOTHER_DRIFT, _COARSE_DRIFT, _COARSE_DRIFT_IF_CHOSEN = 1.05, 2.0, 1.4


class _Level:
    """The matrix near + means·coupling·meansᵀ. Its products use the copy of `near`, if it has one."""

    def __init__(
        self, near: Any, means: Any, coupling: Any, team: Team, copy: SingleCopy | None = None
    ) -> None:
        self.near, self.means, self._coupling, self._copy = near, means, coupling, copy
        self._moments, self._potentials = coupling.createVecs()
        self.operator = shell(near.getLocalSize()[0], team, self._multiply, self._diagonal)

    def _diagonal(self, out: Any) -> None:
        self.near.getDiagonal(out)

    def _multiply(self, x: Any, y: Any) -> None:
        self.means.multTranspose(x, self._moments)
        self._coupling.mult(self._moments, self._potentials)
        (self._copy or self.near).mult(x, y)
        self.means.multAdd(self._potentials, y, y)

    def parts(self) -> list[Any]:
        return [self.means, self._moments, self._potentials, self.operator]


class _ByLeaves:
    """Additive Schwarz on the near field, a leaf a subdomain, so that it does not depend on the ranks.

    A cell's functions are far from orthogonal, and at a wall far from isotropic, which defeats Jacobi. PCMG
    would replace the twin if the smoother were given the near field itself, so this holds it out of sight.
    """

    def __init__(self, system: SystemMatrix, smoother: Any) -> None:
        """It becomes the PC `smoother`."""
        held = system.discrete.held
        lists = np.split(held.unknowns, held.starts[1:])[held.own] or [held.unknowns[:0]]
        patches = [PETSc.IS().createGeneral(petsc_indices(each), PETSc.COMM_SELF) for each in lists]
        self._pc = PETSc.PC().create(system.team.comm)
        self._pc.setOptionsPrefix("leaves_")
        self._pc.setOperators(system.near)
        self._pc.setType("asm")
        self._pc.setASMType(PETSc.PC.ASMType.BASIC)
        self._pc.setASMOverlap(0)
        self._pc.setASMLocalSubdomains(len(patches), patches)
        smoother.setType("python")
        smoother.setPythonContext(self)
        self.parts = [smoother, self._pc, *patches]

    def setUp(self, _pc: Any) -> None:
        self._pc.setUp()

    def apply(self, _pc: Any, x: Any, y: Any) -> None:
        self._pc.apply(x, y)

    applyTranspose = apply


class _Drift:
    """How far a positive vector has moved since it last moved too far."""

    def __init__(self, factor: float, team: Team) -> None:
        self._factor, self._team = factor, team
        self._last: Floats | None = None

    def too_far(self, now: Floats) -> bool:
        """Collective."""
        last, factor = self._last, self._factor
        if self._team.any(last is None or not ((now <= factor * last) & (last <= factor * now)).all()):
            self._last = now
        return self._last is now


class Multigrid:
    """Configures a PC for a system matrix, and loads both."""

    def __init__(self, pc: Any, system: SystemMatrix, most_levels: int | None = None) -> None:
        self.system, self._pc = system, pc
        discrete, team = system.discrete, system.team
        forest, partition = discrete.forest, discrete.partition
        self._own = partition.leaves[partition.own]
        volumes = np.zeros(forest.leaves)
        volumes[self._own] = system.masses.sum(axis=1)
        self._volumes = np.where(forest.is_inner, forest.gather(np.add, team.sum(volumes)), 1.0)
        # The clusters of Ω, numbered so that each rank's lie together.
        inner = np.flatnonzero(forest.is_inner)
        self._number = np.full(len(forest.children), -1, dtype=np.int32)
        self._number[inner[np.argsort(partition.owner[inner], kind="stable")]] = np.arange(len(inner))
        self._clusters = int((partition.owner[inner] == team.rank).sum()), len(inner)
        self._coupling = self._coupling_pattern()
        self._coarse_coupling = self._coupling.duplicate()
        coarse = (
            _COARSE_DRIFT_IF_CHOSEN if choices.changed(choices.LINEAR, choices.NONLINEAR) else _COARSE_DRIFT
        )
        self._drifts = _Drift(_SMOOTHER_DRIFT, team), _Drift(coarse, team)
        self._means = self._cluster_means()
        steps = interpolations(discrete.space, discrete.numbering, system.rows, team)
        if most_levels is not None and most_levels <= len(steps):
            steps = steps[: most_levels - 1]
            if (size := steps[-1][0].shape[1] if steps else discrete.dofs) > _LARGEST_DENSE:
                raise InputError(
                    f"-pc_mg_levels {most_levels} leaves a dense matrix of order {size:,}: raise it"
                )
        self._steps = [Galerkin(distribute(rows, columns, team), discrete.lean) for rows, columns in steps]
        self._levels: list[_Level] = []
        own, count = (steps[-1][1], steps[-1][0].shape[1]) if steps else (system.own_rows, discrete.dofs)
        self._coarsest = Coarsest(own, count, team, may_gather=bool(steps))
        self._by_leaves: _ByLeaves | None = None
        self._copy = system.pattern.single_copy() if steps else None

        pc.setType("mg")
        pc.setMGLevels(len(steps) + 1)
        for depth, step in enumerate(self._steps):
            pc.setMGInterpolation(len(steps) - depth, step.interpolation)
            smoother = pc.getMGSmoother(len(steps) - depth)
            smoother.setType("chebyshev")
            is_deep = depth >= _SMOOTHED_TWICE + discrete.space.free
            smoother.setTolerances(max_it=3 if discrete.space.mesh.dim == 1 else 1 if is_deep else 2)
            smoother.getPC().setType("jacobi")
        if steps and discrete.space.free:
            smoother = pc.getMGSmoother(len(steps))
            smoother.setTolerances(max_it=2)
            self._by_leaves = _ByLeaves(system, smoother.getPC())
        # The Galerkin products stay divided, or that rank would hold the last of them too.
        if self._coarsest.gathered:
            from_gathered = distribute(steps[-1][0], self._coarsest.own, team)
            pc.setMGInterpolation(1, from_gathered)
            from_gathered.destroy()
        self._coarsest.configure(pc.getMGCoarseSolve())

    def _coupling_pattern(self) -> Any:
        discrete, (own, count) = self.system.discrete, self._clusters
        blocks = np.vstack([discrete.partition.coupled, discrete.partition.coupled[:, ::-1]])
        rows, columns = self._number[blocks[discrete.partition.owner[blocks[:, 0]] == discrete.team.rank]].T
        first = int((discrete.partition.owner[discrete.forest.is_inner] < discrete.team.rank).sum())
        pattern = sparse.csr_matrix((np.ones(len(rows)), (rows - first, columns)), shape=(own, count))
        return distribute(pattern, own, discrete.team)

    def _cluster_means(self) -> Any:
        """M, from the integrals of the functions over leaves, and the leaves of each cluster."""
        system, discrete = self.system, self.system.discrete
        forest, held, used = discrete.forest, discrete.held, discrete.partition.far_within
        leaves = forest.inner_leaves
        integrals = system.sampling.T @ system.masses.ravel()
        entries = ranges(held.starts[held.own], held.widths[held.own])
        on_leaves = PETSc.Mat().createAIJ(
            [(system.own_rows, None), (len(self._own), leaves)],
            nnz=(min(12, len(self._own)), 8),
            comm=system.team.comm,
        )
        on_leaves.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        _add(on_leaves, held.unknowns[entries], self._own.repeat(held.widths[held.own]), integrals[entries])

        first, last = (forest.gather(end, np.arange(forest.leaves))[used] for end in (np.minimum, np.maximum))
        start = int(np.searchsorted(discrete.partition.owner[:leaves], system.team.rank))
        low, high = (np.clip(end - start, 0, len(self._own)).astype(np.intp) for end in (first, last + 1))
        clusters = used.repeat(high - low)
        shares = sparse.csr_matrix(
            (1 / self._volumes[clusters], (ranges(low, high - low), self._number[clusters])),
            shape=(len(self._own), self._clusters[1]),
        )
        of_clusters = distribute(shares, self._clusters[0], system.team)
        means = bare(on_leaves.matMult(of_clusters))
        on_leaves.destroy()
        of_clusters.destroy()
        return means

    def load(self, terms: Sequence[tuple[float, Form]]) -> None:
        system, discrete = self.system, self.system.discrete
        self.release()
        far = far_terms(terms)
        blocks = np.vstack([np.zeros((0, 2), dtype=np.int32), *(each.clusters for _, each in far)])
        totals = np.concatenate([np.zeros(0), *(weight * each.totals for weight, each in far)])
        row_sums = np.zeros(len(self._volumes))
        add_at(row_sums, blocks, totals.repeat(2))
        row_sums = discrete.forest.inherit(np.add, system.team.sum(row_sums) / self._volumes)
        system.load(terms, row_sums[self._own, None] * np.ones(discrete.leaf_points))

        with system.team.stage("preconditioner"):
            self._coupling.zeroEntries()
            _add(
                self._coupling,
                self._number[blocks].ravel(),
                self._number[blocks[:, ::-1]].ravel(),
                -totals.repeat(2),
            )
            vector = system.near.getDiagonal()
            diagonal = vector.array_r.copy()
            vector.destroy()
            for_smoother, for_coarse = (drift.too_far(diagonal) for drift in self._drifts)
            # A lone level is solved, not smoothed.
            if for_coarse or not self._steps:
                self._load_coarser()
            # Neither the products' temporaries nor those of assembly leave holes that the copy would fit.
            discrete.trim_memory()
            if self._copy:
                self._copy.load(system.near, diagonal.max(initial=0.0))
            if for_smoother:
                self._levels[0].operator.assemble()

    def release(self) -> None:
        """Let go of what the next `load` makes anew."""
        self.system.release()
        if self._copy:
            self._copy.release()

    def _load_coarser(self) -> None:
        self._coupling.copy(self._coarse_coupling, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        # The products' large temporaries would not fit the holes that assembly has left.
        self.system.discrete.trim_memory()
        if not self._levels:
            self._make_levels()
        else:
            for finer, coarser, step in zip(self._levels[:-1], self._levels[1:], self._steps, strict=True):
                coarser.near = step(finer.near)
        for level in self._levels[1:]:
            level.operator.assemble()
        self._load_coarsest()

    def _make_levels(self) -> None:
        team = self.system.team
        self._levels = [_Level(self.system.near, self._means, self._coupling, team, self._copy)]
        for depth, step in enumerate(self._steps):
            finer = self._levels[-1]
            self._pc.getMGSmoother(len(self._steps) - depth).setOperators(finer.operator)
            near, means = step(finer.near), bare(step.restriction.matMult(finer.means))
            self._levels.append(_Level(near, means, self._coarse_coupling, team))

    def _load_coarsest(self) -> None:
        last = self._levels[-1]
        means = last.means.transpose(PETSc.Mat())
        far = self._coupling.ptap(means)
        self._coarsest.load((last.near, far))
        means.destroy()
        far.destroy()

    def destroy(self) -> None:
        destroy(
            *(part for level in self._levels for part in level.parts()),
            *self._steps,
            *(self._by_leaves.parts if self._by_leaves else ()),
            self._means,
            self._coupling,
            self._coarse_coupling,
            self._coarsest,
            self._pc,
        )


def _add(matrix: Any, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """Add single entries in any rank's rows, and assemble."""
    if len(values):
        matrix.setValuesRCV(
            petsc_indices(rows[:, None]),
            petsc_indices(columns[:, None]),
            values[:, None],
            PETSc.InsertMode.ADD,
        )
    matrix.assemble()
