"""Loads that are concentrated on few cells. By rearrangement, a ball about a symmetric peak is extremal."""

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import beta, erf

import fracplateau as fp
from fracplateau import Problem, Settings, critical, meshes, solve
from fracplateau.kernels.perimeter import shell_perimeter

# The critical constant load on the unit ball for s = 0.25. On a smaller one it is larger by 1/√radius.
INTERVAL, DISK = 3.388852, 2.751041


def least(quotient):
    return minimize_scalar(quotient, bounds=(1e-3, 0.4), method="bounded", options={"xatol": 1e-9}).fun


def bell_in_the_plane(width):
    return least(lambda r: DISK * r**1.5 / (width**2 * -np.expm1(-((r / width) ** 2))))


def assert_bounds(found, exact, excess):
    assert found.lower_bound <= exact * (1 + 1e-6)
    assert exact - found.error <= found.factor <= exact * (1 + excess)


@pytest.mark.parametrize("seed", range(4))
def test_narrow_bell_on_a_line(seed):
    centre, width = np.random.default_rng(seed).uniform([-0.6, 0.02], [0.6, 0.1])
    exact = least(lambda r: INTERVAL * r**0.5 / (width * np.sqrt(np.pi) / 2 * erf(r / width)))
    found = critical(Problem(meshes.interval(16), 0.25, f=lambda x: -np.exp(-(((x - centre) / width) ** 2))))
    assert_bounds(found, exact, 1e-4)
    assert found.sign == -1


def test_load_that_jumps_within_cells_of_a_line():
    found = critical(Problem(meshes.interval(16), 0.25, f="abs(x - 0.394) < 0.13"))
    assert_bounds(found, INTERVAL / 0.13**0.5, 1e-4)


def test_interval_that_is_no_level_set_of_the_load():
    """It spans several waves of f, with their parts of the other sign."""
    s, x = 0.445, np.linspace(-1, 1, 2001)
    primitive = -0.27 * x - np.cos(8.95 * x + 5.81) / 8.95
    start, end = np.triu_indices(len(x), 1)
    costs = beta(0.5, 0.5 + s) / (2 * s) * (x[end] - x[start]) ** (1 - 2 * s)
    searched = (costs / abs(primitive[end] - primitive[start])).min()
    found = critical(Problem(meshes.interval(16, 2), s, f="-0.27 + sin(8.95*x + 5.81)"))
    assert found.factor == pytest.approx(searched, rel=1e-4)


@pytest.mark.parametrize(
    ("f", "exact"),
    [
        ("(x - 0.39)**2 + (y + 0.42)**2 < 0.13**2", DISK / 0.13**0.5),
        ("exp(-((x - 0.36)**2 + (y - 0.1)**2) / 0.06**2)", bell_in_the_plane(0.06)),
    ],
    ids=["spot", "bell"],
)
def test_peak_within_a_few_triangles(f, exact):
    assert_bounds(critical(Problem(meshes.square(0.25), 0.25, f=f)), exact, 5e-3)


def test_a_wide_load_of_the_other_sign_does_not_hide_a_peak():
    found = critical(Problem(meshes.square(0.25), 0.25, f="where((x - 0.3)**2 + y**2 < 0.1**2, -5, 1)"))
    assert_bounds(found, DISK / 0.1**0.5 / 5, 5e-3)
    assert found.sign == -1


@pytest.mark.parametrize(
    ("mesh", "excess"), [(meshes.radial(2, 16), 1e-4), (meshes.disk(0.2), 1e-2)], ids=["radius", "plane"]
)
def test_thin_ring_against_a_search_over_shells(mesh, excess):
    middle, width = 0.8, 0.05
    unit = DISK * np.pi / shell_perimeter(np.ones(1), np.ones(1), 2, 0.25)

    def quotient(radii):
        t = (radii - middle) / width
        load = np.pi * width * np.diff(middle * np.sqrt(np.pi) * erf(t) - width * np.exp(-t * t))[0]
        return unit * shell_perimeter(radii, np.array([-1.0, 1.0]), 2, 0.25) / load

    exact = minimize(quotient, [0.75, 0.85], method="Nelder-Mead", options={"xatol": 1e-8}).fun
    assert_bounds(critical(Problem(mesh, 0.25, f=f"exp(-((r - {middle}) / {width})**2)")), exact, excess)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_peak_that_is_too_tall_has_no_solution(degree):
    f = f"{1.02 * bell_in_the_plane(0.06)} * exp(-((x - 0.36)**2 + (y - 0.1)**2) / 0.06**2)"
    with pytest.raises(fp.NoSolutionError) as failure:
        solve(Problem(meshes.disk(0.2), 0.25, f=f), Settings(degree=degree))
    assert failure.value.proof.factor == pytest.approx(1 / 1.02, rel=5e-3)


def test_a_peak_that_is_just_low_enough_is_solved():
    f = f"{0.999 * DISK / 0.13**0.5} * ((x - 0.39)**2 + (y + 0.42)**2 < 0.13**2)"
    assert solve(Problem(meshes.square(0.25), 0.25, f=f)).converged


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_small_ball_in_ten_dimensions():
    whole, part = (critical(Problem(meshes.radial(10, 32), 0.25, f=f)) for f in (1, "r < 0.1"))
    assert_bounds(part, whole.factor / 0.1**0.5, 1e-4)
