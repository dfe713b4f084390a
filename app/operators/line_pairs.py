"""On a line, the rule of a close pair depends on the sizes of its cells."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fracplateau.kernels.arrays import Floats, Indices
from fracplateau.kernels.gaps import relative_gaps
from fracplateau.kernels.pair_rules import Contact
from fracplateau.kernels.work import Pairs
from fracplateau.operators.discretisation import Discretisation

# A cell's rule is graded where the gap, in its diameters, is below the first of these, down to the second.
_GRADED, _NARROWEST = 0.1, 1e-14
# Powers of ten: the most stiffness of a wall within Ω against a smooth function's, and the most softening.
_STIFFEST, _SOFTEST = 8, -2


def by_cell_sizes(
    discrete: Discretisation, contact: Contact, pairs: Pairs
) -> Iterator[tuple[Contact, Pairs]]:
    """A list of pairs, divided by `Contact.narrow` and `Contact.softening`."""
    at_inner_wall = contact.across and pairs.two_sided
    softening = _softening(discrete, pairs.cells) if at_inner_wall else np.zeros(len(pairs.cells))
    kinds = np.column_stack([*_gradings(discrete, pairs.cells), softening])
    for kind in np.unique(kinds, axis=0):
        chosen = (kinds == kind).all(axis=1)
        part = Pairs(pairs.cells[chosen], pairs.turns[chosen], pairs.blocks[chosen], pairs.two_sided)
        yield contact._replace(narrow=(int(kind[0]), int(kind[1])), softening=float(kind[2])), part


def _gradings(discrete: Discretisation, cells: Indices) -> Floats:
    """(2, n) how often each cell's halves shrink fourfold, until their last part is at most 2.5 gaps long.

    If the energy around a tiny cell came out too low, a wall would form in it, or move into it from ∂Ω.
    """
    gaps = relative_gaps(discrete.held.corners, discrete.held.nodes, cells).clip(min=_NARROWEST)
    return np.ceil(np.log2(2 * _GRADED / gaps) / 2) * (gaps < _GRADED)


def _softening(discrete: Discretisation, cells: Indices) -> Floats:
    """(n,) for pairs across a wall within Ω.

    A closed wall has the stiffness r^(-2s), for the least r of its rule. That joins two unknowns, so all
    their other stiffness could be lost in rounding beside it.
    """
    sizes = 2 * discrete.held.radii[cells].max(axis=1) / discrete.space.mesh.length_scale
    decades = -_STIFFEST / (2 * discrete.problem.s) - np.log10(sizes)
    return 10 ** np.minimum(np.round(decades), _SOFTEST)
