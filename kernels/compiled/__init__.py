"""The compiled back end: the sums of `work.Backend` as fused, vectorised Numba loops.

Load it through `backends.load`, which gives it a cache.
"""

from fracplateau.kernels.compiled.blocks import sum_blocks
from fracplateau.kernels.compiled.pairs import sum_pairs
from fracplateau.kernels.compiled.products import apply_blocks, apply_strips, fill_strips
from fracplateau.kernels.compiled.skeletons import find_skeletons
from fracplateau.kernels.compiled.transfers import add_at, carry, pack, take_scaled

__all__ = [
    "HAS_SINGLES",
    "NAME",
    "add_at",
    "apply_blocks",
    "apply_strips",
    "carry",
    "fill_strips",
    "find_skeletons",
    "pack",
    "sum_blocks",
    "sum_pairs",
    "take_scaled",
]

NAME = "numba"
HAS_SINGLES = True
