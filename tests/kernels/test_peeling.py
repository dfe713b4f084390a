import numpy as np
import pytest

from fracplateau.kernels.arrays import volumes
from fracplateau.kernels.maps import from_corners
from fracplateau.kernels.peeling import peel
from fracplateau.kernels.pieces import resolve

TRIANGLE = np.array([[(0.0, 0.0), (1.0, 0.0), (0.3, 1.0)]])
ON_WALL = np.array([[True, True, False]])


def on_the_wall(function, at_wall):
    """The height and the misfit of the piece that has the wall's edge, of which there must be one."""
    one = np.ones(1)
    pieces = resolve(function, from_corners(TRIANGLE, 2), one, one, 1e-5 * one, ON_WALL, at_wall=at_wall)
    assert volumes(pieces.corners).sum() == pytest.approx(0.5, rel=1e-12)
    heights = pieces.corners[..., 1]
    assert np.isin(pieces.corners[heights < 1e-12][:, 0].round(12), (0, 1)).all()
    (piece,) = np.flatnonzero((heights < 1e-12).sum(axis=1) == 2)
    return heights[piece].max(), pieces.misfits[piece]


@pytest.mark.parametrize("seed", range(6))
def test_the_parts_fill_the_triangle_and_the_second_keeps_the_wall(seed):
    random = np.random.default_rng(seed)
    corners, share = random.normal(size=(1, 3, 2)), random.uniform(0.1, 0.9)
    on_wall = np.arange(3)[None] != seed % 3
    parts = peel(corners, on_wall, share)
    expected = np.array([(1 - share) ** 2, share, share * (1 - share)])
    assert volumes(parts) == pytest.approx(expected * volumes(corners), rel=1e-10)
    assert np.sort(parts[1, 1:], axis=0) == pytest.approx(np.sort(corners[on_wall], axis=0), abs=1e-14)


def test_a_piece_is_peeled_as_often_as_the_function_needs():
    heights = [on_the_wall(lambda p, k=k: np.exp(-k * p[..., 1]), 1.0)[0] for k in (0.1, 0.8, 5, 30)]
    assert heights == pytest.approx([1, 0.4, 0.16, 0.064])


def test_peeling_lowers_the_misfit_at_the_wall():
    def bump(points):
        return np.exp(-(((points[..., 1] - 0.2) / 0.25) ** 2))

    (whole, before), (_, after) = on_the_wall(bump, None), on_the_wall(bump, 1.0)
    assert whole == pytest.approx(1) and after < before / 50


def test_a_function_that_is_rough_along_the_wall_is_not_peeled():
    assert on_the_wall(lambda p: np.sin(9 * p[..., 0]), 1.0)[0] == pytest.approx(1)
