"""What a back end is given, and what it has to do with it.

All sums are over unordered pairs. A matrix is held as dense blocks of H, one after another in a flat array,
where the matrix itself is H + Hᵀ.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, runtime_checkable

from fracplateau.kernels.arrays import Flags, Floats, Indices
from fracplateau.kernels.pair_tables import PairTable
from fracplateau.kernels.pointwise import Kernel

# Blocks of points come in multiples of this. Lists of pairs are worked through up to twice so many at a time.
LANES = 8
# Stands in for r² where a pair is left out: the kernels vanish there without underflowing.
FAR_AWAY = 1e120


def padded(counts: Any, lanes: int = LANES) -> Any:
    """Whole numbers, each rounded up to a multiple of `lanes`."""
    return -(-counts // lanes) * lanes


class CellArrays(NamedTuple):
    """For m cells.

    Attributes:
        lifted: (m, d + 1, size) coefficients of the coordinates and of u.
        densities: (m, polynomials) those of the map's Jacobian over its value for straight edges; no
            columns if all cells are straight.
        measures: (m,) volumes with straight edges.
        places: (m, size) each function's place among those of its leaf.
        leaves: (m, 3) where that leaf's forces start, where its own block starts, and its width.
    """

    lifted: Floats
    densities: Floats
    measures: Floats
    places: Indices
    leaves: Indices


class Pairs(NamedTuple):
    """n pairs of cells with one rule.

    Attributes:
        cells, turns: (n, 2) the cells, and the rows of `elements.corner_orders` that turn them for the rule.
        blocks: (n,) where the block of the two cells' leaves starts.
        two_sided: whether the second cell's functions are tested too.
    """

    cells: Indices
    turns: Indices
    blocks: Indices
    two_sided: bool


class Tangents(NamedTuple):
    """The force at each point of a list as a linear function of du, in a back end's own layout.

    Where the last step's tangent foretold less force than there is, Newton's step would overshoot. The weight
    then moves toward the secant, force / du, as in a primal-dual method. Either array may be empty,
    and both may be in single precision.

    Attributes:
        gain, most: it moves `gain` times the share of the force that was missed, and at most so far.
        memory: it keeps at least this share of the last weight, or of the secant if that is less.
        blend: where both arrays are empty, every weight moves this share of the way.
    """

    before: Floats
    after: Floats
    gain: float = 1.0
    most: float = 2.0
    memory: float = 0.0
    blend: float = 0.0


class Blocks(NamedTuple):
    """b blocks between two ranges of points.

    Attributes:
        starts, sizes: (b, 2) of the rows and the columns. Blocks of one shape and sidedness are consecutive.
        stored: (b,) where its matrix starts, or -1 if the columns lie outside Ω and need no sums.
    """

    starts: Indices
    sizes: Indices
    stored: Indices


class Leaves(NamedTuple):
    """What makes blocks of two leaves into entries between their functions. Point k is on cell k mod c.

    Attributes:
        mask: (b,) each block's row of `excluded`.
        excluded: (masks, c, c) nonzero for the pairs of cells to leave out. Mask 0 is empty.
        tests: (leaves, size, n) each cell's functions at its points, times their masses.
        places: (leaves, size, c) their places among the leaf's functions.
        widths: (leaves,) how many of those there are.
    """

    mask: Indices
    excluded: Indices
    tests: Floats
    places: Indices
    widths: Indices


class Skeletons(NamedTuple):
    """Of c clusters, whose points go by their positions.

    Attributes:
        sizes: (c,).
        chosen: (c, r) the points that each keeps, with any padding.
        dropped: (c, m) the others, padded with -1. m is a multiple of `LANES`.
        matrices: (c, r, m) whose transposes interpolate from the first to the second; zero for padding.
    """

    sizes: Indices
    chosen: Indices
    dropped: Indices
    matrices: Floats


class Transfer(NamedTuple):
    """How c skeletons stand for their clusters' points. Each array of slots is padded with one of no mass.

    Attributes:
        skeleton, kept: (c, r) the slots of the skeletons, and of the points that they repeat.
        dropped: (c, m) those of the other points. m is a multiple of `LANES`.
        shapes: (c, 2) each cluster's own r and m.
        matrices: those of `Skeletons`, as `Backend.pack` stores them.
    """

    skeleton: Indices
    kept: Indices
    dropped: Indices
    shapes: Indices
    matrices: Floats


class Strips(NamedTuple):
    """The pattern of a sparse matrix in strips of `LANES` rows. Its values are (k, LANES), with zeros.

    Attributes:
        starts: (strips + 1,) of each one's columns.
        columns: (k,) those in which it has an entry, ascending.
        masks: (k,) a bit for each of its rows that has one.
        mirrored: whether it stands for U + Uᵀ, where U has the entries above the diagonal and half of that.
    """

    starts: Indices
    columns: Indices
    masks: Indices
    mirrored: bool


@runtime_checkable
class StripKernels(Protocol):
    """What a back end has besides, if it can multiply by a sparse matrix more quickly than PETSc."""

    def fill_strips(
        self, strips: Strips, ends: Indices, entries: Floats, scale: float, values: Floats
    ) -> None:
        """Set single-precision values to scale times the entries of a CSR matrix, whose rows end there."""

    def apply_strips(self, strips: Strips, values: Floats, x: Floats, y: Floats) -> None:
        """Add the product with x to y. Like `ends`, y is padded to whole strips; if `mirrored`, x too."""


class Backend(Protocol):
    """A module that does the sums. Each adds to its output arrays, and skips a `matrix` that is empty.

    Attributes:
        HAS_SINGLES: whether it makes use of `Kernel.single`.
    """

    NAME: str
    HAS_SINGLES: bool

    def sum_pairs(
        self,
        kernel: Kernel,
        table: PairTable,
        pairs: Pairs,
        cells: CellArrays,
        forces: Floats,
        matrix: Floats,
        tangents: Tangents,
    ) -> float:
        """∬ e, with ∬ force·δφ_i added to `forces` and ∬ weight·δφ_i·δφ_j to `matrix`; δφ = φ(x) - φ(y)."""

    def sum_blocks(
        self,
        kernel: Kernel,
        blocks: Blocks,
        points: Floats,
        masses: Floats,
        potentials: Floats,
        matrix: Floats,
        leaves: Leaves | None = None,
    ) -> tuple[float, Floats]:
        """Σ mass·e·mass between (d + 1, slots) lifted points, and each block's Σ mass·weight·mass.

        The (3, slots) potentials get Σ force·mass, and Σ weight·mass from outside Ω and from within it.
        `matrix` gets the weights, or with `leaves`, minus their sums against the leaves' functions.
        Weights may be doubles, floats, or as `numpy.uint16` the leading halves of floats.
        """

    def apply_blocks(self, blocks: Blocks, weights: Floats, masses: Floats, potentials: Floats) -> None:
        """Add Σ weight·mass over stored blocks, and over their transposes, to the (slots,) potentials."""

    def pack(self, matrices: Floats, shapes: Indices, dtype: type) -> Floats:
        """The (c, r, m) matrices of a `Transfer` in this type, and in the layout that `carry` reads."""

    def carry(self, transfer: Transfer, values: Floats, upward: bool) -> None:
        """Set the skeletons' masses from their points'; or else add their potentials to those points'."""

    def add_at(self, target: Floats, indices: Indices, values: Floats) -> None:
        """See `arrays.add_at`."""

    def take_scaled(self, values: Floats, indices: Indices, scale: float, out: Floats) -> None:
        """Set `out` to scale·values[indices]."""

    def find_skeletons(self, scaled: Floats, present: Flags, preferred: Flags, tolerance: float) -> Skeletons:
        """See `skeletons.find_skeletons`."""
