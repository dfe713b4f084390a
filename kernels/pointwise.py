"""The integrands, as functions of r² = |x - y|² and du = u(x) - u(y)."""

from __future__ import annotations

import math
from copy import copy
from functools import cache

import numpy as np
from scipy.special import beta, betainc, hyp2f1

from fracplateau.kernels.arrays import BATCH, Floats, Indices, aligned, batches
from fracplateau.kernels.polynomials import MAX_DEGREE, fit, fit_rational, horner
from fracplateau.kernels.shells import LOWEST_OCTAVE, octaves, shell_rules

# Lower ends of the ranges of r²/(r² + du²) that have a fit of their own: flatter needs a lower degree.
_RANGES = (0.8, 0.5, 0.2, 0.07, 0.02)
# r², du, a spare, energy, force, weight, du², and the powers.
_ROWS = 8 + MAX_DEGREE


def saturation(dim: int, s: float) -> float:
    """G∞, the limit of G(ρ) for large ρ."""
    return 0.5 * float(beta(0.5, (dim + 2 * s) / 2))


def force_of_slope(slopes: Floats, dim: int, s: float) -> Floats:
    """G itself, to full precision but slowly."""
    power, size = (dim + 2 * s) / 2, np.minimum(np.abs(slopes), 1e150)
    gentle, share = size < 1, np.empty(slopes.shape)
    share[gentle] = betainc(0.5, power, size[gentle] ** 2 / (1 + size[gentle] ** 2))
    share[~gentle] = 1 - betainc(power, 0.5, 1 / (1 + size[~gentle] ** 2))
    return saturation(dim, s) * np.copysign(share, slopes)


class Kernel:
    """An energy density e(r, du), homogeneous of degree 2 - d - decay, with a force and a weight.

    The force is ∂e/∂du. The weight is the kernel of the matrix to assemble, and falls like r^(-d - decay).
    A `radial` kernel acts between spheres in R^d, as its mean over their angle: see `between_spheres`.

    Attributes:
        single: whether a back end may work in single precision.
    """

    single = False

    def __init__(self, dim: int, decay: float, radial: bool = False) -> None:
        self.dim = dim
        self.decay = decay
        self.shells = shell_rules(dim, decay) if radial else None
        self._buffer = np.empty(0)

    def scratch(self, *shape: int) -> Floats:
        """A stack of reused arrays of this shape. The first two are the caller's, for r² and du."""
        size = _ROWS * math.prod(shape)
        if size > len(self._buffer):
            self._buffer = aligned(size)
        return self._buffer[:size].reshape(_ROWS, *shape)

    def __call__(self, r2: Floats, du: Floats) -> Floats:
        """Energy, force and weight, stacked. The next call overwrites them."""
        work = self.scratch(*r2.shape)
        self._fill(r2.reshape(-1), du.reshape(-1), work.reshape(_ROWS, -1)[2:])
        return work[3:6]

    def between_spheres(self, r2: Floats, du: Floats, product: Floats) -> Floats:
        """The same for spheres whose radii have this product, and differ by r."""
        assert self.shells is not None
        chords, weights, sizes = self.shells
        shape = r2.shape
        r2, du, product = (each.flatten() for each in (r2, du, product))
        zoom = np.maximum(2.0**LOWEST_OCTAVE * product / r2, 1.0)
        r2 *= zoom
        du *= np.sqrt(zoom)
        octave = octaves(r2 / product)
        means = np.empty((3, len(r2)))
        for size in np.unique(sizes[octave]):
            chosen = np.flatnonzero(sizes[octave] == size)
            for part in batches(len(chosen), BATCH // size):
                k = chosen[part]
                apart = r2[k, None] + product[k, None] * chords[octave[k], :size]
                values = self(apart, du[k].repeat(size).reshape(-1, size))
                means[:, k] = np.einsum("vpq,pq->vp", values, weights[octave[k], :size])
        # The weight falls like r^(-1 - decay), and the force and the energy each one power more slowly.
        means *= zoom ** ((self.decay + np.array([[-1], [0], [1]])) / 2)
        return means.reshape(3, *shape)

    def _fill(self, r2: Floats, du: Floats, out: Floats) -> None:
        raise NotImplementedError


class SobolevKernel(Kernel):
    """e = du² / (2 r^(d + 2α)): its matrix is the inner product of H^α."""

    def __init__(self, dim: int, alpha: float, radial: bool = False) -> None:
        super().__init__(dim, 2 * alpha, radial)

    def _fill(self, r2: Floats, du: Floats, out: Floats) -> None:
        energy, force, weight = out[1:4]
        np.power(r2, -(self.dim + self.decay) / 2, out=weight)
        np.multiply(du, weight, out=force)
        np.multiply(0.5 * du, force, out=energy)


class GraphKernel(Kernel):
    """e = F(ρ) / r^(d + 2s - 1) and force G(ρ) / r^(d + 2s), with ρ = du / r.

    The weight is the Jacobian's, D^(-p) with D = r² + du² and p = (d + 1 + 2s) / 2, or if `lagged` that of
    the gradient flow, force / du. Energy and force are D^(-p) times functions of q = r²/D, fitted to the
    relative `tolerance`: by rational functions, so that one matrix product evaluates both, and for slopes
    beyond 7 by a polynomial in the expansion about a vertical wall.

    >>> energy, force, weight = GraphKernel(1, 0.25)(np.array([1.0]), np.array([0.0]))
    >>> float(force[0]), float(weight[0])
    (0.0, 1.0)
    """

    def __init__(
        self, dim: int, s: float, lagged: bool = False, tolerance: float = 1e-13, radial: bool = False
    ) -> None:
        super().__init__(dim, 1 + 2 * s, radial)
        self.lagged, self.tolerance = lagged, tolerance
        self._p = (dim + 1 + 2 * s) / 2
        self._saturation = saturation(dim, s)
        # In higher dimensions the fitted functions span too many powers of ten on the steeper ranges.
        self._ranges = _RANGES if dim <= 2 else _RANGES[:2]
        self._rationals, self._steep = fits(self._p, tolerance, self._ranges)

    def in_singles(self) -> GraphKernel:
        """The same kernel, of which single precision will do. Only in the plane."""
        assert self.dim == 2 and self.shells is None
        rough = copy(self)
        rough.single = True
        return rough

    def _fill(self, r2: Floats, du: Floats, out: Floats) -> None:
        denominator, energy, force, weight, du2 = out[:5]
        powers = out[5:]
        q = powers[1]
        np.square(du, out=du2)
        np.add(r2, du2, out=weight)
        np.divide(r2, weight, out=q)
        # A logarithm and an exponential are quicker than numpy.power.
        np.log(weight, out=weight)
        weight *= -self._p
        np.exp(weight, out=weight)

        least = q.min()
        steep: slice | Indices | None = None
        if not least >= self._ranges[-1]:
            steep = np.flatnonzero(q < self._ranges[-1])
            steep = slice(None) if len(steep) == len(q) else steep
            steep_energy, steep_force = self._steep_branch(r2[steep], du[steep], weight[steep])
        if not isinstance(steep, slice):
            coefficients = self._rationals[sum(bool(least < end) for end in self._ranges[:-1])]
            terms = coefficients.shape[1]
            powers[0] = 1.0
            for power in range(2, terms):
                np.multiply(powers[power - 1], q, out=powers[power])
            np.matmul(coefficients, powers[:terms], out=out[:3])
            np.divide(weight, denominator, out=denominator)
            energy *= denominator
            energy *= du2
            force *= denominator
            if self.lagged:
                weight[:] = force
            force *= du
        if steep is not None:
            energy[steep], force[steep] = steep_energy, steep_force
            if self.lagged:
                weight[steep] = steep_force / du[steep]

    def _steep_branch(self, r2: Floats, du: Floats, weight: Floats) -> tuple[Floats, Floats]:
        lifted = du * du
        lifted += r2
        tail = horner(self._steep, r2 / lifted)
        tail *= weight
        tail *= du
        wall = np.exp((0.5 - self._p) * np.log(r2))
        force = np.copysign(self._saturation * wall, du)
        force -= tail
        wall *= np.sqrt(r2)
        lifted *= weight
        lifted -= wall
        lifted *= 1 / (2 * self._p - 2)
        lifted += du * force
        return lifted, force


@cache
def fits(p: float, tolerance: float, ranges: tuple[float, ...]) -> tuple[list[Floats], Floats]:
    """A rational fit for q above each of `ranges`, and the polynomial of the wall's tail below the last."""

    def factors(q: Floats) -> Floats:
        """Of du² D^(-p) in the energy, and of du D^(-p) in the force."""
        series = hyp2f1(1, p, 1.5, 1 - q)
        # Each of the two expansions is used where its argument is small.
        wall = beta(0.5, p - 0.5) / 2 * q ** (0.5 - p) / np.sqrt(1 - q) - tail(q)
        force = np.where(q > 0.4, series, wall)
        return np.array([force - np.expm1((1 - p) * np.log(q)) / ((2 * p - 2) * (1 - q)), force])

    def tail(q: Floats) -> Floats:
        return hyp2f1(1, p, p + 0.5, q) / (2 * p - 1)

    return [fit_rational(factors, end, tolerance) for end in ranges], fit(tail, ranges[-1], tolerance)
