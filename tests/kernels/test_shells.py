import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.special import beta

from fracplateau.kernels.pointwise import GraphKernel, SobolevKernel
from fracplateau.kernels.shells import sphere_area


def test_sphere_areas():
    assert [sphere_area(d) for d in (1, 2, 3, 4)] == pytest.approx([2, 2 * np.pi, 4 * np.pi, 2 * np.pi**2])


@pytest.mark.parametrize(("dim", "s"), [(2, 0.01), (2, 0.49), (3, 0.25), (6, 0.01), (10, 0.49)])
def test_means_between_spheres_against_adaptive_quadrature(dim, s):
    random = np.random.default_rng(dim)
    gap = 10 ** random.uniform(-12, 2, 60)
    du, product = gap * 10 ** random.uniform(-3, 5, 60), 10 ** random.uniform(-2, 1, 60)
    for kernel in (GraphKernel(dim, s, radial=True), SobolevKernel(dim, 2 * s, radial=True)):
        found = kernel.between_spheres(gap**2, du, product)

        def relative(logarithm, kernel=kernel, found=found):
            theta = np.exp(logarithm)
            values = kernel(gap**2 + 4 * product * np.sin(theta / 2) ** 2, du)
            return theta * np.sin(theta) ** (dim - 2) / beta(0.5, (dim - 1) / 2) * values / found

        ratios = quad_vec(relative, -55, np.log(np.pi), epsrel=1e-7, norm="max")[0]
        np.testing.assert_allclose(ratios[:2], 1, rtol=1e-6)
        # The rules are sized for energy and force. The weight, which only steers Newton, is rougher.
        assert (np.abs(ratios[2] - 1) < np.where(gap > 1e-3, 1e-6, 2e-2)).all()


@pytest.mark.parametrize(("dim", "s"), [(2, 0.01), (2, 0.4999), (3, 0.25), (10, 0.49)])
def test_spheres_that_all_but_touch_are_planes(dim, s):
    """The integral of the kernel over a plane is a multiple of the line's kernel."""
    random = np.random.default_rng(dim)
    gap = 10 ** random.uniform(-60, -15, 200)
    du, radius = gap * 10 ** random.uniform(-3, 4, 200), 10 ** random.uniform(-1, 1, 200)
    factor = beta((dim - 1) / 2, 1 + s) / 2 / beta(0.5, (dim - 1) / 2) / radius ** (dim - 1)
    found = GraphKernel(dim, s, radial=True).between_spheres(gap**2, du, radius**2)
    expected = factor * GraphKernel(1, s)(gap**2, du)
    np.testing.assert_allclose(found[:2], expected[:2], rtol=1e-6)
    np.testing.assert_allclose(found[2, du < 100 * gap], expected[2, du < 100 * gap], rtol=5e-3)
