"""The integrands, as functions of r² = |x - y|² and du = u(x) - u(y)."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy.special import beta, hyp2f1

from fracplateau.kernels.arrays import Floats
from fracplateau.kernels.polynomials import fit, horner

# Upper ends of the ranges of du²/(r² + du²) that have a polynomial of their own: flatter needs fewer terms.
_RANGES = (1 / 256, 1 / 32, 1 / 8, 1 / 4, 1 / 2)


def saturation(dim: int, s: float) -> float:
    """G∞, the limit of G(ρ) for large ρ."""
    return 0.5 * float(beta(0.5, (dim + 2 * s) / 2))


class Kernel:
    """An energy density e(r, du), homogeneous of degree 2 - d - decay, with a force and a weight.

    The force is ∂e/∂du. The weight is the kernel of the matrix to assemble, and falls like r^(-d - decay).
    """

    def __init__(self, dim: int, decay: float) -> None:
        self.dim = dim
        self.decay = decay
        self._buffer = np.empty((7, 0))

    def scratch(self, *shape: int) -> Floats:
        """Seven reused arrays of this shape. The first two are the caller's, for r² and du."""
        size = math.prod(shape)
        if size > self._buffer.shape[1]:
            self._buffer = np.empty((7, size))
        return self._buffer.ravel()[: 7 * size].reshape(7, *shape)

    def __call__(self, r2: Floats, du: Floats) -> Floats:
        """Energy, force and weight, stacked. The next call overwrites them."""
        work = self.scratch(*r2.shape)
        self._fill(r2.reshape(-1), du.reshape(-1), work.reshape(7, -1)[2:])
        return work[2:5]

    def _fill(self, r2: Floats, du: Floats, out: Floats) -> None:
        raise NotImplementedError


class SobolevKernel(Kernel):
    """e = du² / (2 r^(d + 2α)): its matrix is the inner product of H^α."""

    def __init__(self, dim: int, alpha: float) -> None:
        super().__init__(dim, 2 * alpha)

    def _fill(self, r2: Floats, du: Floats, out: Floats) -> None:
        energy, force, weight = out[:3]
        np.power(r2, -(self.dim + self.decay) / 2, out=weight)
        np.multiply(du, weight, out=force)
        np.multiply(0.5 * du, force, out=energy)


class GraphKernel(Kernel):
    """e = F(ρ) / r^(d + 2s - 1) and force G(ρ) / r^(d + 2s), with ρ = du / r.

    The weight is the Jacobian's, D^(-p) with D = r² + du² and p = (d + 1 + 2s) / 2, or if `lagged` that of
    the gradient flow, force / du. Each is D^(-p) times a hypergeometric function of du²/D or r²/D, whichever
    is below 1/2, and these are replaced by polynomials with relative error `tolerance`.

    >>> energy, force, weight = GraphKernel(1, 0.25)(np.array([1.0]), np.array([0.0]))
    >>> float(weight[0])
    1.0
    """

    def __init__(self, dim: int, s: float, lagged: bool = False, tolerance: float = 1e-13) -> None:
        super().__init__(dim, 1 + 2 * s)
        self.lagged = lagged
        self._p = (dim + 1 + 2 * s) / 2
        self._saturation = saturation(dim, s)
        self._flat, self._steep = _polynomials(self._p, tolerance)

    def _fill(self, r2: Floats, du: Floats, out: Floats) -> None:
        energy, force, weight, sine2, du2 = out
        np.multiply(du, du, out=du2)
        np.add(r2, du2, out=weight)
        np.divide(du2, weight, out=sine2)
        # A logarithm and an exponential are quicker than numpy.power.
        np.log(weight, out=weight)
        weight *= -self._p
        np.exp(weight, out=weight)

        largest = sine2.max()
        steep = np.flatnonzero(sine2 > 0.5) if largest > 0.5 else None
        if steep is not None and len(steep) == len(r2):
            energy[:], force[:] = self._steep_branch(r2, du, weight)
            if self.lagged:
                np.divide(force, du, out=weight)
            return
        if steep is not None:
            steep_energy, steep_force = self._steep_branch(r2[steep], du[steep], weight[steep])
        of_energy, of_force = self._flat[min(int(np.searchsorted(_RANGES, largest)), len(_RANGES) - 1)]
        horner(of_energy, sine2, energy)
        energy *= weight
        energy *= du2
        horner(of_force, sine2, force)
        force *= weight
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
def _polynomials(p: float, tolerance: float) -> tuple[list[tuple[Floats, Floats]], Floats]:
    def force(t: Floats) -> Floats:
        return hyp2f1(1, p, 1.5, t)

    def energy(t: Floats) -> Floats:
        return force(t) - np.expm1((1 - p) * np.log1p(-t)) / ((2 * p - 2) * t)

    flat = [(fit(energy, end, tolerance), fit(force, end, tolerance)) for end in _RANGES]
    return flat, fit(lambda t: hyp2f1(1, p, p + 0.5, t) / (2 * p - 1), 0.5, tolerance)
