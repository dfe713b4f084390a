from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import fracplateau as fp
from fracplateau import Problem, Settings, critical, meshes, solve
from fracplateau.analysis import cheeger
from fracplateau.kernels.arrays import volumes
from fracplateau.kernels.perimeter import plane_perimeter
from fracplateau.kernels.pointwise import saturation
from fracplateau.operators.assembly import Assembler
from fracplateau.parallel import Team
from fracplateau.solvers.resources import discretise

BALLS = [(meshes.interval(128, 2), 3.388852, 49.6), (meshes.disk(0.25, 2), 2.751041, 19.7)]


@pytest.mark.parametrize(("mesh", "load", "height"), BALLS, ids=["interval", "disk"])
def test_either_side_of_the_critical_load(mesh, load, height):
    assert solve(Problem(mesh, 0.25, f=0.9 * load)).u.max() == pytest.approx(height, abs=0.05)
    with pytest.raises(fp.NoSolutionError, match="too large by a factor of at least 1.(1|099)") as failure:
        solve(Problem(mesh, 0.25, "sign(x)", 1.1 * load))
    assert volumes(failure.value.proof.simplices).sum() == pytest.approx(mesh.volumes[mesh.in_domain].sum())


def test_tall_graph_has_the_height_that_balances_the_load():
    """A plateau at height t feels the critical load less C t^(-2s), with C from the exterior beyond t."""
    s, share = 0.1, 0.9
    problem = Problem(meshes.interval(64, 2), s, f=share * 12.07672)
    moment = quad(lambda rho: (1 + rho**2) ** (-1 - s) * rho ** (2 * s), 0, np.inf)[0]
    height = (2 * moment / s / ((1 - share) * 12.07672 * problem.load_factor)) ** (1 / (2 * s))
    assert solve(problem)(0.0) == pytest.approx(height, rel=0.02)


def test_no_proof_within_the_quadrature_margin():
    with pytest.raises(fp.NotConvergedError):
        solve(Problem(meshes.interval(16), 0.25, f=3.38886), Settings(max_steps=3))


def test_the_assembled_energy_agrees_with_the_proof():
    """A tall plateau's energy, by the pair quadrature, changes sign at the boundary integrals' quotient."""
    mesh = meshes.interval(64, 3)
    load = critical(Problem(mesh, 0.25, f=1)).factor
    for share in (0.99, 1.01):
        assembler = Assembler.of_graph(discretise(Problem(mesh, 0.25, f=share * load), Settings(), Team()))
        assert np.sign(assembler(np.full(63, 1e9)).energy) == np.sign(1 - share)


def test_load_on_part_of_the_interval():
    found = critical(Problem(meshes.interval(40), 0.25, f="-2*(x > 0.5)"))
    assert found.factor == pytest.approx(3.388852 * 0.25**-0.5 / 2, rel=1e-5)
    assert sorted(found.boundary.ravel()) == pytest.approx([0.5, 1])


def test_smooth_load_against_a_search_over_intervals():
    def quotient(a):
        return 3.388852 * a**0.5 / (a - a**3 / 3)

    best = minimize_scalar(quotient, bounds=(0.1, 1), method="bounded").fun
    assert critical(Problem(meshes.interval(200), 0.25, f="1 - x**2")).factor == pytest.approx(best, rel=1e-4)


def test_square_is_as_good_as_any_rounding_of_its_corners():
    s = 0.4

    def rounded(radius):
        angles = np.linspace(0, np.pi / 2, 20)
        arc = 1 - radius + radius * np.column_stack([np.cos(angles), np.sin(angles)])
        start = np.vstack([arc, arc @ [[0, 1], [-1, 0]], -arc, -arc @ [[0, 1], [-1, 0]]])
        end = np.roll(start, -1, axis=0)
        area = (start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]).sum() / 2
        return (
            saturation(2, s)
            * (1 - 2 * s)
            / np.pi
            * plane_perimeter(np.stack([start, end], axis=1), s, 3)
            / area
        )

    best = minimize_scalar(rounded, bounds=(0.1, 0.9), method="bounded").fun
    mesh = meshes.square(0.25, 2)
    assert critical(Problem(mesh, s, f=1)).factor == pytest.approx(best, rel=5e-4)
    # Ω itself proves nothing at this load: it takes the rounded set.
    with pytest.raises(fp.NoSolutionError):
        solve(Problem(mesh, s, f=1.005 * best))


def test_load_that_is_undefined_on_a_coarser_mesh_only():
    mesh = meshes.annulus(0.3, 2)
    found, expected = (critical(Problem(mesh, 0.25, f=f"sqrt({r} - 0.247)")) for r in ("r", "max(r, 0.247)"))
    assert found.factor == pytest.approx(expected.factor, rel=1e-3)


def test_bounds_that_contradict_each_other_are_not_reported(monkeypatch):
    perimeter = cheeger.line_perimeter
    monkeypatch.setattr(cheeger, "line_perimeter", lambda *given: 0.999 * perimeter(*given))
    with pytest.raises(fp.NotConvergedError, match="contradict each other: at least 3.38885"):
        critical(Problem(meshes.interval(8), 0.25, f=1))


def test_zero_load_has_no_critical_multiple():
    with pytest.raises(fp.InputError, match="f is zero"):
        critical(Problem(meshes.interval(8), 0.25))


def test_set_is_stored_whole(tmp_path):
    found = critical(Problem(meshes.interval(4), 0.25, f=-2))
    found.save(tmp_path)
    for source in (tmp_path, Path(__file__).parents[1] / "results/version1/critical.h5"):
        loaded = dict(vars(fp.CriticalSet.load(source)))
        assert loaded.pop("radial") is None
        for name, value in loaded.items():
            np.testing.assert_allclose(value, getattr(found, name), rtol=1e-9)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_size_of_the_load_only_scales_its_multiple():
    usual, tiny = (critical(Problem(meshes.square(0.4), 0.25, f=size)) for size in (1.0, 1e-200))
    assert tiny.factor * 1e-200 == pytest.approx(usual.factor, abs=usual.error)
