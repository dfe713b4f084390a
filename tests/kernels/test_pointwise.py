import numpy as np
import pytest
from scipy.integrate import quad

from fracplateau.kernels.pointwise import GraphKernel, SobolevKernel, force_of_slope, saturation


def by_definition(dim, s, r, du):
    """The paper's F and G by adaptive quadrature in the angle arctan(rho)."""
    p, rho = (dim + 1 + 2 * s) / 2, du / r
    g = quad(lambda t: np.cos(t) ** (2 * p - 2), 0, np.arctan(rho), epsabs=0, epsrel=1e-13)[0]
    f = rho * g + np.expm1((1 - p) * np.log1p(rho**2)) / (2 * p - 2)
    return f / r ** (dim + 2 * s - 1), g / r ** (dim + 2 * s), (r * r + du * du) ** -p


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("s", [0.01, 0.25, 0.49])
@pytest.mark.parametrize("slopes", [(-9, -1), (-2, 0), (-1, 0.8), (-3, 3), (1, 3)])
def test_kernel_is_the_papers(dim, s, slopes):
    random = np.random.default_rng(1)
    r = 10 ** random.uniform(-6, 2, 40)
    du = r * 10 ** random.uniform(*slopes, 40) * random.choice([-1, 1], 40)
    expected = np.array([by_definition(dim, s, *pair) for pair in zip(r, du, strict=True)]).T
    np.testing.assert_allclose(GraphKernel(dim, s)(r * r, du), expected, rtol=1e-11)
    np.testing.assert_allclose(GraphKernel(dim, s, lagged=True)(r * r, du)[2], expected[1] / du, rtol=1e-11)


def test_fits_hold_between_their_samples_for_any_order():
    slope = np.geomspace(1e-3, 10, 5000)
    for s in np.random.default_rng(2).uniform(0, 0.5, 10):
        rough, fine = (GraphKernel(2, s, tolerance=tol)(np.ones(5000), slope) for tol in (1e-9, 1e-13))
        np.testing.assert_allclose(rough, fine, rtol=2e-9)


def test_force_saturates():
    force = GraphKernel(2, 0.25)(np.ones(2), np.array([1e9, -1e9]))[1]
    limit = quad(lambda t: (1 + t * t) ** -1.75, 0, np.inf)[0]
    np.testing.assert_allclose([*force, saturation(2, 0.25)], [limit, -limit, limit], rtol=1e-9)


def test_sobolev_kernel():
    values = SobolevKernel(1, 0.5)(np.array([4.0]), np.array([3.0]))
    np.testing.assert_allclose(values.ravel(), [9 / 8, 3 / 4, 1 / 4])


def test_the_force_of_a_slope_is_the_papers_g():
    slopes = np.array([0.0, 1e-9, -0.3, 1.0, 7.0, -1e8])
    expected = [by_definition(2, 0.05, 1.0, slope)[1] for slope in slopes]
    np.testing.assert_allclose(force_of_slope(slopes, 2, 0.05), expected, rtol=1e-12)
    assert force_of_slope(np.array([1e200]), 2, 0.05)[0] == saturation(2, 0.05)
