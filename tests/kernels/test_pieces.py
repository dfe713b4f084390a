import numpy as np
import pytest

from fracplateau.kernels.arrays import subdivide, volumes
from fracplateau.kernels.elements import Element
from fracplateau.kernels.level_sets import clip
from fracplateau.kernels.maps import densities, from_corners
from fracplateau.kernels.pieces import resolve
from fracplateau.kernels.rules import simplex_rule

SQUARE = subdivide(subdivide(np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]], dtype=float)))


def integral(function, corners, tolerance):
    ones = np.ones(len(corners))
    pieces = resolve(function, corners, ones, ones, tolerance * ones)
    assert volumes(pieces.corners).sum() == pytest.approx(volumes(corners).sum(), rel=1e-11)
    return volumes(pieces.corners) @ pieces.values.mean(axis=1), len(pieces.parents)


def test_jumps_on_the_line_are_found():
    value, count = integral(
        lambda p: 1.0 * (p[..., 0] > 0.3) * (p[..., 0] < 0.712345), np.array([[[0.0], [1.0]]]), 1e-6
    )
    assert value == pytest.approx(0.412345, abs=1e-10) and count < 10


@pytest.mark.parametrize(
    ("function", "exact", "error"),
    [
        (lambda p: 1.0 * (p[..., 0] + 0.3 * p[..., 1] < 0.6), 0.45, 1e-5),
        (lambda p: 1.0 * (np.linalg.norm(p, axis=-1) < 0.77), np.pi / 4 * 0.77**2, 2e-4),
        (lambda p: np.sin(9 * p[..., 0]), (1 - np.cos(9)) / 9, 1e-8),
    ],
)
def test_plane_integrals(function, exact, error):
    value, count = integral(function, SQUARE, 1e-5)
    assert value == pytest.approx(exact, abs=error) and count < 2000


@pytest.mark.parametrize("seed", range(6))
def test_quadratic_pieces_find_a_cap_that_a_jump_cuts_off_an_edge(seed):
    rng = np.random.default_rng(seed)
    radius, depth = rng.uniform(0.8, 1.5), rng.uniform(0.005, 0.01)
    centre = rng.uniform(0.3, 0.7), depth - radius
    maps, one = from_corners(np.array([[(0.0, 0.0), (1.0, 0.0), (0.5, 0.8)]]), 2), np.ones(1)
    pieces = resolve(
        lambda p: 1.0 * (np.linalg.norm(p - centre, axis=-1) < radius), maps, one, one, 1e-7 * one
    )
    rule, element = simplex_rule(2, 4), Element(2, 2)
    at_points = element.values(rule.points).T
    found = volumes(pieces.corners) @ ((pieces.values @ at_points) * (densities(pieces.maps) @ at_points))
    angle = 2 * np.arccos(1 - depth / radius)
    assert found @ rule.weights == pytest.approx(radius**2 * (angle - np.sin(angle)) / 2, rel=0.01)


def test_a_sign_is_cut_at_once_where_a_sample_falls_on_its_line():
    value, count = integral(lambda p: np.sign(p[..., 0] - 0.5), np.array([[[0.0], [1.0]]]), 1e-9)
    assert value == pytest.approx(0, abs=1e-10) and count == 2


def test_noise_ends_at_the_budget(monkeypatch):
    monkeypatch.setattr("fracplateau.kernels.pieces.MAX_ADDED_PIECES", 1000)
    value, count = integral(lambda p: np.sign(np.sin(1e5 * p[..., 0])), SQUARE, 1e-9)
    assert count < 1100 and abs(value) < 0.05


def test_clipping_by_a_line_gives_its_area_and_an_oriented_contour():
    clipped = clip(0.6 - SQUARE[..., 0] - 0.3 * SQUARE[..., 1])
    assert volumes(clipped.parts @ SQUARE[clipped.part_owners]).sum() == pytest.approx(0.45)
    contours = clipped.contours @ SQUARE[clipped.contour_owners]
    np.testing.assert_allclose((contours[:, 1] - contours[:, 0]).sum(axis=0), [-0.3, 1.0])
