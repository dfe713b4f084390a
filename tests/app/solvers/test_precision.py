"""Single precision and the modelled last pass, against double precision throughout."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes, solve
from fracplateau.kernels import backends
from fracplateau.operators import singles
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.matrices import SystemMatrix
from fracplateau.parallel import Team
from fracplateau.solvers import precision
from fracplateau.solvers.linear import default_solver
from fracplateau.solvers.resources import discretise
from fracplateau.solvers.sequencing import first_guess

pytest.importorskip("numba")

MILD = Problem(meshes.disk(0.25, 2), 0.25, f=-1)
CASES = {
    "mild": (MILD, {}),
    "steep": (Problem(meshes.disk(0.25, 2), 0.25, "50*sign(x)"), {}),
    "high above zero": (Problem(meshes.disk(0.25, 2), 0.25, "1e5 + x", -1), {}),
    "inner wall": (Problem(meshes.disk(0.3, 2), 0.25, "x/r", "sign(x)"), {"trace": "free"}),
    "quadratic": (Problem(meshes.annulus(0.4), 0.25, f=-1), {"degree": 2}),
    "fine rules across the wall": (Problem(meshes.disk(0.4), 0.4, f=-1), {"degree": 2, "accuracy": 3}),
    # Some points of its rules are 1e-10 apart, where the kernel is beyond the range of single precision.
    "small cells on the wall": (Problem(meshes.disk(8e-5, radius=2e-4), 0.48, "x*y*5e3"), {"degree": 2}),
}


@pytest.fixture
def passes(monkeypatch):
    """Whether each pass over the blocks was in single precision."""
    backend, found = backends.load("numba"), []
    original = backend.sum_blocks
    monkeypatch.setattr(
        backend, "sum_blocks", lambda kernel, *rest: found.append(kernel.single) or original(kernel, *rest)
    )
    return found


@pytest.mark.parametrize("name", CASES)
def test_single_precision_hides_no_more_than_is_allowed_for(name, passes):
    problem, changes = CASES[name]
    settings = Settings(operator="hierarchical", **changes)
    discrete = discretise(problem, settings, Team())
    u = first_guess(solve(problem, settings), discrete)
    assembler = Assembler.of_graph(discrete)
    exact = assembler(u)
    assembler.forget()
    assembler.try_singles()
    rough = assembler(u)
    assert passes[-4:] == [False, False, True, True]
    # Where a jump vanishes the Jacobian feels the rounding of u, so it is compared at the rounded u.
    on_grid = Assembler.of_graph(discrete)(singles.rounded(discrete, u)).form.near
    with default_solver(assembler.near, 1e-4) as linear:
        linear.load([(1.0, exact.form)])
        hidden = np.abs(linear.solve(rough.residual - exact.residual)).max()
    assert hidden < precision.HIDDEN * discrete.extremes(u).span
    assert rough.energy == pytest.approx(exact.energy, rel=precision.NOISE)
    assert np.abs(rough.form.near - on_grid).max() < 2e-6 * np.abs(on_grid).max()


def test_last_step_is_in_double_precision_and_its_energy_is_modelled_well(passes, monkeypatch):
    found, model = [], Assembler.extrapolate

    def model_and_evaluate(assembler, step, product):
        unknowns = assembler._last.unknowns - step
        found.append((passes[0], passes[-1], assembler.single))
        model(assembler, step, product)
        modelled = assembler(unknowns, matrix=False)
        assembler.forget()
        found.append(modelled.energy / assembler(unknowns).energy - 1)

    start, lines = solve(Problem(meshes.disk(0.4, 2), 0.25, f=-1)), []
    passes.clear()
    monkeypatch.setattr(Assembler, "extrapolate", model_and_evaluate)
    solve(MILD, initial=start, report=lines.append)
    # What is left is the far field's own noise, since a real pass would renew the skeletons.
    assert found[0] == (True, False, False) and abs(found[1]) < 1e-9
    assert [line.endswith("modelled") for line in lines if "step" in line][-2:] == [False, True]


def test_modelled_energy_is_right_to_second_order_and_the_residual_to_first():
    discrete = discretise(Problem(meshes.disk(0.4), 0.25, "x", -1), Settings(operator="dense"), Team())
    assembler = Assembler.of_graph(discrete)
    system = SystemMatrix(assembler.near)
    step, product = system.near.createVecs()
    u, direction = np.random.default_rng(0).uniform(-0.2, 0.2, (2, step.size))
    errors = []
    # With smaller steps the error of the energy is a few units of its last place.
    for size in (1.6e-2, 8e-3):
        system.load([(1.0, assembler(u).form)])
        step.array[:] = size * direction
        system.operator.mult(step, product)
        assembler.extrapolate(step.array_r, product.array_r)
        modelled = assembler(u - step.array_r, matrix=False)
        assembler.forget()
        real = assembler(modelled.unknowns)
        errors.append([modelled.energy - real.energy, np.linalg.norm(modelled.residual - real.residual)])
    system.destroy()
    np.testing.assert_allclose(np.divide(*errors), [8, 4], rtol=0.02)


def test_loose_tolerance_needs_no_double_precision(passes):
    tight = solve(MILD)
    passes.clear()
    loose = solve(MILD, Settings(tolerance=1e-4), initial=solve(Problem(meshes.disk(0.25, 2), 0.25, f=-0.9)))
    assert all(passes[-4:])
    np.testing.assert_allclose(loose.u, tight.u, rtol=0, atol=1e-4 * np.ptp(tight.u))


@pytest.mark.parametrize("size", [1e-7, 1e9])
def test_lengths_beyond_its_range_stay_in_double_precision(size, passes):
    mesh = meshes.Mesh(size * MILD.mesh.points, MILD.mesh.cells, MILD.mesh.in_domain)
    scaled = solve(Problem(mesh, 0.25, f=-(size**-0.5)))
    assert not any(passes)
    np.testing.assert_allclose(scaled.u / size, solve(MILD).u, rtol=0, atol=1e-5)


@pytest.mark.parametrize("spoilt", [np.nan, -1.0])
def test_failure_in_single_precision_is_repeated_in_double(spoilt, monkeypatch):
    expected, backend = solve(MILD), backends.load("numba")
    original = backend.sum_blocks

    def spoil(kernel, blocks, points, masses, potentials, *rest):
        result = original(kernel, blocks, points, masses, potentials, *rest)
        potentials[1:] *= 50 * spoilt if kernel.single else 1
        return result

    monkeypatch.setattr(backend, "sum_blocks", spoil)
    np.testing.assert_allclose(solve(MILD).u, expected.u, rtol=0, atol=1e-5)


def test_steps_that_stall_end_single_precision():
    assert precision.single_will_do([1e-2, 2e-4], 5e-5)
    assert not precision.single_will_do([1.1e-4, 1e-4], 5e-5)
    assert precision.single_will_do([9e-4, 2.8e-4, 2.1e-4], 5e-5)
    assert not precision.single_will_do([9e-4, 2.8e-4, 2.1e-4, 2.5e-4, 2.2e-4], 5e-5)
