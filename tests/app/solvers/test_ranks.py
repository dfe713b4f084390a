"""Several ranks against one."""

import numpy as np
import pytest
from scipy import sparse

import fracplateau as fp
from fracplateau import Problem, Settings, meshes, solve
from fracplateau.analysis.estimates import estimate
from fracplateau.operators.assembly import Assembler
from fracplateau.operators.exterior import build_exterior
from fracplateau.operators.matrices import SystemMatrix
from fracplateau.parallel import MPI, Team
from fracplateau.solution.jump import measure_jump
from fracplateau.solvers import coarsest, galerkin
from fracplateau.solvers.coarsening import interpolations
from fracplateau.solvers.resources import discretise

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
INTERVAL = Problem(meshes.interval(150, 2), 0.25, "4*sign(x)", -1)


def alone(compute):
    return WORLD.bcast(compute(MPI.COMM_SELF) if WORLD.rank == 0 else None)


@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        (INTERVAL, {"operator": "dense"}),
        (INTERVAL, {"operator": "hierarchical"}),
        (INTERVAL, {"petsc_options": {"pc_type": "gamg"}, "operator": "dense", "tolerance": 1e-11}),
        (Problem(meshes.interval(2), 0.25, "x>0", 1), {}),
        (Problem(meshes.interval(2), 0.25, "x>0", 1), {"operator": "hierarchical"}),
        (
            Problem(meshes.interval(100), 0.25, f=1),
            {"method": "flow", "flow_alpha": 0.3, "operator": "hierarchical"},
        ),
        (Problem(meshes.lshape(0.4, 2), 0.25, "r>2", -1), {"operator": "dense"}),
        (Problem(meshes.disk(0.28, 2), 0.25, "x>1.2", -1), {"operator": "hierarchical"}),
    ],
    ids=["dense", "hierarchical", "gamg", "two cells", "two cells, hierarchical", "flow", "lshape", "disk"],
)
def test_ranks_agree(problem, changes):
    expected = alone(lambda comm: solve(problem, Settings(**changes), comm=comm).u)
    np.testing.assert_allclose(solve(problem, Settings(**changes)).u, expected, rtol=0, atol=1e-9)


def test_the_galerkin_product_of_large_runs_gives_the_same_solution(monkeypatch):
    problem = Problem(meshes.disk(0.2, 2), 0.25, f=-1)
    expected = solve(problem)
    monkeypatch.setattr(galerkin, "THRIFTY_ROWS", 0)
    found = solve(problem)
    assert found.ksp_iterations == expected.ksp_iterations
    np.testing.assert_allclose(found.u, expected.u, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("problem", "changes", "method"),
    [
        (INTERVAL, {}, "bjacobi"),
        (Problem(meshes.disk(0.2, 2), 0.25, f=-1), {}, "bjacobi"),
        (Problem(meshes.disk(0.5), 0.25, f=-1), {"degree": 2}, "bjacobi"),
        (Problem(meshes.interval(20), 0.25, f=-1), {}, "redundant"),
        (INTERVAL, {"petsc_options": {"mg_coarse_redundant_pc_type": "cholesky"}}, "redundant"),
    ],
    ids=["interval", "disk", "quadratic", "one level", "the user's options"],
)
def test_a_coarsest_level_on_one_rank_gives_the_same_solution(problem, changes, method, monkeypatch):
    expected, used, configure = solve(problem, Settings(**changes)), [], coarsest.Coarsest.configure

    def noted(self, ksp):
        configure(self, ksp)
        used.append(ksp.getPC().getType())

    monkeypatch.setattr(coarsest, "GATHERED_FROM", 2)
    monkeypatch.setattr(coarsest.Coarsest, "configure", noted)
    found = solve(problem, Settings(**changes))
    assert used[-1] == method
    assert found.ksp_iterations == expected.ksp_iterations
    np.testing.assert_allclose(found.u, expected.u, rtol=0, atol=1e-9)


def test_a_coarsest_level_on_one_rank_survives_zero_pivots_as_one_on_each_does(monkeypatch):
    problem, load = Problem(meshes.interval(200), 0.25, f=-1), coarsest.Coarsest.load
    monkeypatch.setattr(coarsest.Coarsest, "load", lambda self, _parts: load(self, ()))
    expected = solve(problem)
    monkeypatch.setattr(coarsest, "GATHERED_FROM", 2)
    found = solve(problem)
    assert found.ksp_iterations == expected.ksp_iterations
    np.testing.assert_allclose(found.u, expected.u, rtol=0, atol=1e-9)


def test_gamg_on_the_near_field_agrees_to_the_solvers_tolerance():
    """GAMG's aggregates depend on the partition, so Newton's path does, and with it the skeletons."""
    settings = Settings(operator="hierarchical", petsc_options={"pc_type": "gamg"})
    expected = alone(lambda comm: solve(INTERVAL, settings, comm=comm).u)
    np.testing.assert_allclose(solve(INTERVAL, settings).u, expected, rtol=0, atol=settings.tolerance * 8)


def cells_by_leaf(found):
    """A rank keeps only the cells of the leaves that it holds."""
    assert not found.forest.leaf_cells.size
    cells = found.held.cells.reshape(-1, found.held.per_leaf)
    held = np.unique(found.team.joined(np.column_stack([found.partition.leaves, cells])), axis=0)
    np.testing.assert_array_equal(held[:, 0], np.arange(found.forest.leaves))
    return held


@pytest.mark.parametrize(
    "mesh", [meshes.interval(2), meshes.interval(900, 3), meshes.lshape(0.2, 2)], ids=repr
)
def test_divided_trees_and_blocks_are_those_of_one_rank(mesh):
    def layout(comm):
        found = discretise(Problem(mesh, 0.25), Settings(operator="hierarchical"), Team(comm))
        blocks = (found.team.joined(each) for each in (found.partition.near, found.partition.far))
        return cells_by_leaf(found), found.forest.children, *(each[np.lexsort(each.T)] for each in blocks)

    for divided, whole in zip(layout(WORLD), alone(layout), strict=True):
        np.testing.assert_array_equal(divided, whole)


@pytest.mark.parametrize(
    ("domain", "h", "grading", "degree"),
    [("disk", 0.03, 1, 1), ("lshape", 0.08, 2, 1), ("annulus", 0.1, 2, 2)],
)
def test_divided_set_up_of_a_large_mesh_is_that_of_one_rank(domain, h, grading, degree):
    problem = Problem(getattr(meshes, domain)(h, grading), 0.25, "x>1.2", "-1+x/4")

    def built(comm):
        found = discretise(problem, Settings(degree=degree), Team(comm))
        levels = interpolations(found.space, found.numbering, found.partition.rows, found.team)
        stacked = [sparse.vstack(comm.allgather(rows)) for rows, _ in levels]
        exterior = build_exterior(found.problem, found.space, found.accuracy, found.nodal, found.team)[0]
        return [cells_by_leaf(found), found.forest.children, *exterior], stacked

    (arrays, levels), (all_arrays, all_levels) = built(WORLD), alone(built)
    assert len(problem.mesh.domain_cells) > 8000
    for divided, whole in zip(arrays, all_arrays, strict=True):
        np.testing.assert_array_equal(divided, whole)
    for divided, whole in zip(levels, all_levels, strict=True):
        assert abs(divided - whole).max() < 1e-12


def test_work_and_matrix_are_divided():
    team = Team()
    assembler = Assembler.of_graph(discretise(Problem(meshes.disk(0.17, 2), 0.25), Settings(), team))
    system = SystemMatrix(assembler.near)
    system.load([(1.0, assembler(np.zeros(system.own_rows)).form)])
    work, entries = np.array(WORLD.allgather((assembler.evaluations, len(system.near.getValuesCSR()[2])))).T
    system.destroy()
    assert work.max() < 1.05 * work.mean() and entries.max() < 1.4 * entries.mean()


def test_spectrum_and_critical_load_agree():
    solution, settings = solve(INTERVAL), Settings(operator="hierarchical")
    expected = alone(lambda comm: fp.condition(INTERVAL, solution, settings, comm=comm))
    assert vars(fp.condition(INTERVAL, solution, settings)) == pytest.approx(vars(expected), rel=2e-5)
    problem = Problem(meshes.square(0.4, 2), 0.4, f=1)
    assert fp.critical(problem).factor == pytest.approx(
        alone(lambda comm: fp.critical(problem, comm=comm).factor), 1e-4
    )


def test_bad_data_on_one_rank_fails_on_all():
    with pytest.raises(fp.InputError, match="not finite"):
        solve(Problem(INTERVAL.mesh, 0.25, lambda x: x * (np.nan if WORLD.rank == 1 else 0)))


def test_one_rank_stops_all_and_another_number_continues(mpi_tmp_path):
    with pytest.raises(fp.StoppedError):
        solve(INTERVAL, checkpoint=mpi_tmp_path, stop=lambda: WORLD.rank == 1)
    continued = alone(lambda comm: solve(INTERVAL, restart=mpi_tmp_path, comm=comm).u)
    np.testing.assert_allclose(continued, solve(INTERVAL).u, rtol=0, atol=1e-9)


@pytest.mark.parametrize("space", [{"trace": "free"}, {"degree": 2}], ids=str)
@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        (Problem(meshes.interval(64, 2), 0.25, "2*sign(x)", "sign(x)"), {"operator": "hierarchical"}),
        (Problem(meshes.interval(2), 0.25, "x>0", 1), {}),
        (Problem(meshes.interval(20), 0.25, f=1), {"method": "flow", "flow_alpha": 0.3, "flow_tau": 100}),
        (Problem(meshes.radial(3, 50, 2, 0.25), 0.25, "r>1.5", -1), {"operator": "hierarchical"}),
        (Problem(meshes.radial(5, 3), 0.25, f=-1), {}),
        (Problem(meshes.disk(0.35), 0.25, "x/r", -1.5), {"operator": "hierarchical", "accuracy": 0}),
    ],
    ids=["interval", "one leaf", "flow on two leaves", "shell", "ball of one leaf", "disk"],
)
def test_ranks_agree_where_the_graph_may_jump(problem, changes, space):
    settings = Settings(**changes, **space)
    expected = alone(lambda comm: solve(problem, settings, comm=comm).field.coefficients)
    np.testing.assert_allclose(solve(problem, settings).field.coefficients, expected, rtol=0, atol=1e-9)


def test_radial_critical_load_agrees():
    problem = Problem(meshes.radial(3, 40), 0.25, f="1 - r**2")
    expected = alone(lambda comm: fp.critical(problem, comm=comm).factor)
    assert fp.critical(problem).factor == pytest.approx(expected, rel=1e-6)


def test_critical_load_of_a_narrow_peak_agrees():
    problem = Problem(meshes.square(0.4), 0.25, f="exp(-((x - 0.3)**2 + y**2) / 0.1**2)")
    expected, found = alone(lambda comm: fp.critical(problem, comm=comm)), fp.critical(problem)
    assert found.factor == pytest.approx(expected.factor, rel=1e-9)
    np.testing.assert_allclose(found.boundary, expected.boundary, rtol=0, atol=1e-9)


def test_every_rank_warns_of_a_load_that_one_cannot_resolve():
    problem = Problem(meshes.interval(16), 0.25, f="x > 0.8")
    expected = alone(lambda comm: solve(problem, comm=comm).warnings)
    assert solve(problem).warnings == expected and "as at (0.8125)" in expected[0]


def test_shared_jump_and_modelled_energy_agree():
    problem = Problem(meshes.annulus(0.2, 2), 0.25, "x", -1)

    def results(comm):
        solution = solve(problem, comm=comm)
        return np.concatenate([solution.u, solution.jump.values, solution.jump.errors]), solution.energy

    (values, energy), whole = results(WORLD), alone(results)
    np.testing.assert_allclose(values, whole[0], rtol=0, atol=1e-9)
    assert energy == pytest.approx(whole[1], rel=1e-11)


def test_divided_searches_on_a_large_mesh_give_the_jump_and_the_estimate_of_one_rank():
    mesh, coarse = meshes.lshape(0.02), meshes.lshape(0.045)

    def made_up(on, team):
        u = np.zeros(len(on.points))
        u[on.free_nodes] = 1 + np.sin(on.points[on.free_nodes] @ [3.0, 2.0])
        return fp.Solution(on, u, 0.25, True, [0.0], [], measure_jump(on, u, 0.25, team))

    def found(comm):
        fine = made_up(mesh, Team(comm))
        estimate(fine, made_up(coarse, Team(comm)), np.zeros((0, 2)), 0.0, team=Team(comm))
        return np.concatenate([fine.jump.values, fine.jump.errors, list(fine.errors.values())])

    np.testing.assert_allclose(found(WORLD), alone(found), rtol=0, atol=1e-13)
