import numpy as np
import pytest
from scipy.integrate import quad

from fracplateau.kernels.perimeter import ball_perimeter, line_perimeter, plane_perimeter
from fracplateau.kernels.shapes import Loops, resample, smooth_perimeter

UNIT_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], dtype=float)


def closed(vertices):
    return np.stack([vertices, np.roll(vertices, -1, axis=0)], axis=1)


def circle(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize("s", [0.01, 0.25, 0.49])
def test_square_against_its_covariogram(s):
    def along_ray(angle):
        """∫ (1 - |A ∩ (A + z)|) r^(-1-2s) dr."""
        a, b = np.cos(angle), np.sin(angle)
        return (
            (a + b) * a ** (2 * s - 1) / (1 - 2 * s)
            - a * b * a ** (2 * s - 2) / (2 - 2 * s)
            + a ** (2 * s) / (2 * s)
        )

    exact = 8 * quad(along_ray, 0, np.pi / 4)[0]
    assert plane_perimeter(closed(UNIT_SQUARE), s, 3) == pytest.approx(exact, rel=1e-5)
    divided = resample(closed(7 * UNIT_SQUARE + 100), 0.35).segments
    assert plane_perimeter(divided[::-1], s, 3) == pytest.approx(exact * 7 ** (2 - 2 * s), rel=1e-5)


@pytest.mark.parametrize("s", [0.1, 0.4])
def test_balls(s):
    assert plane_perimeter(closed(circle(400)), s, 3) == pytest.approx(ball_perimeter(2, s), rel=1e-4)
    ends = np.array([-1.0, 1.0])
    assert line_perimeter(ends, ends, s) == pytest.approx(ball_perimeter(1, s))
    smooth = smooth_perimeter(Loops(circle(200), (np.arange(200) + 1) % 200), s, 2 * np.pi / 200)[0]
    assert smooth == pytest.approx(ball_perimeter(2, s), rel=2e-3)


def test_smooth_perimeter_has_its_gradient():
    direction, wobble = np.random.default_rng(5).standard_normal((2, 30, 2))
    vertices, following = circle(30) + 0.03 * wobble, (np.arange(30) + 1) % 30
    ahead, behind = (
        smooth_perimeter(Loops(vertices + t * direction, following), 0.3, 0.2)[0] for t in (1e-6, -1e-6)
    )
    gradient = smooth_perimeter(Loops(vertices, following), 0.3, 0.2)[1]
    assert np.vdot(gradient, direction) == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)
