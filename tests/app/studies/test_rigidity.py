"""The slopes are half those of the paper's Table 2, so a method that shares no code checks their size.

`python tests/app/studies/test_rigidity.py` prints that method's slopes on finer lattices.
"""

import numpy as np
import pytest
from scipy import interpolate, special

from fracplateau import load
from fracplateau.studies import rigidity


def lattice_slopes(s, n):
    """∂u/∂y at (k / n, 0) for k = 1, ..., n - 1, by collocation of H_s[u] = 0 on a square lattice."""
    h, p = 1 / n, 1.5 + s
    angles = np.linspace(0, np.pi / 2, 20001)
    table = special.beta(0.5, p - 0.5) / 2 * special.betainc(0.5, p - 0.5, np.sin(angles) ** 2)

    def force(height, r):
        """G(height / r) / r^(2 + 2s), times the area of a lattice cell."""
        return (
            np.sign(height)
            * np.interp(np.arctan2(np.abs(height), r), angles, table)
            * h**2
            / r ** (2 + 2 * s)
        )

    def grid(xs, ys):
        return (xs[:, None] + 1j * ys).ravel()

    # The unknowns are the upper half: u is odd in y, and no lattice point has y = 0.
    ys = h * (np.arange(n) + 0.5)
    upper = grid(h * np.arange(1, n), ys)
    support = grid(h * (np.arange(-n, -n // 8) + 0.5), ys)
    radii, counts = np.unique(np.abs(grid(*2 * [np.arange(-8.0 * n, 8 * n + 1)])), return_counts=True)
    radii, counts = radii[(radii > 0) & (radii < 8 * n)], counts[(radii > 0) & (radii < 8 * n)]
    levels = np.linspace(0, 0.1, 201)
    from_zero = force(levels[:, None], h * radii) @ counts + 2 * np.pi * levels / (1 + 2 * s) / 8 ** (
        1 + 2 * s
    )
    # What the lattice sum misses of the singular integral is a multiple of Δu: an Epstein zeta value.
    zeta = counts @ (radii ** (-1 - 2 * s) * np.exp(-((radii / n) ** 2)))
    zeta -= np.pi * special.gamma(0.5 - s) * n ** (1 - 2 * s)

    def to(points):
        r = np.abs(upper[:, None] - points)
        return np.where(r > 0, r, np.inf)

    same, mirrored = to(upper), to(upper.conj())
    neighbours = np.isclose(same, h) * 1.0 - np.isclose(mirrored, h)
    local = zeta / 4 * h ** (-1 - 2 * s) * (neighbours - 4 * np.eye(len(upper)))
    linear = local + h**2 * (mirrored ** (-2 * p) - same ** (-2 * p))
    linear += np.eye(len(upper)) * h ** (-1 - 2 * s) * (counts @ radii ** (-2 * p))
    inverse = np.linalg.inv(linear)
    u = np.zeros(len(upper))
    for _ in range(200):
        residual = local @ u + interpolate.CubicSpline(levels, from_zero)(u)
        for values, r in ((u, same), (-u, mirrored), (2, to(support)), (-2, to(support.conj()))):
            residual += (force(u[:, None] - values, r) - force(u[:, None], r)).sum(axis=1)
        step = inverse @ residual
        u -= step
        if np.abs(step).max() < 1e-5:
            return u.reshape(n - 1, n)[:, 0] / ys[0]
    raise AssertionError("the lattice iteration did not converge")


def test_the_slopes_vanish_at_the_boundary_and_match_an_independent_method(coarse, tmp_path):
    rows = coarse("rigidity", multiply=2**0.5, rough=True, ORDERS=(0.25,))["rigidity"]
    (solution,) = map(load, (tmp_path / "cases").iterdir())
    slopes = {k: solution([(2.0**-k, 1e-3), (2.0**-k, -1e-3)]) @ [1, -1] / 2e-3 for k in range(1, 7)}
    assert rows[0]["slope"] == pytest.approx(slopes[6], rel=1e-4)
    assert 0 < slopes[6] < 0.75 * slopes[5] < 0.75 * 0.8 * slopes[4]
    assert [slopes[3], slopes[2], slopes[1]] == pytest.approx(lattice_slopes(0.25, 32)[[3, 7, 15]], rel=0.06)


if __name__ == "__main__":
    for s in rigidity.ORDERS:
        for n in (16, 32, 64):
            slopes = lattice_slopes(s, n)
            print(
                f"s = {s}, spacing 1/{n}:",
                *(f"1/{k}: {slopes[n // k - 1]:.4g} " for k in (4, 16, 64) if k <= n),
            )
