"""Solutions made without the solver, for the tests of files, pictures and evaluation."""

import resource
from contextlib import contextmanager

import numpy as np
import pytest

from fracplateau import meshes
from fracplateau.errors import StoppedError
from fracplateau.problem import Problem
from fracplateau.solution.jump import read_jump
from fracplateau.solution.solution import Jump, Solution
from fracplateau.spaces.space import Space


def interpolant(mesh, inside, g=0.0, **problem_options):
    """A Solution with the values of `inside` at the free nodes, made without the solver."""
    problem = Problem(mesh, 0.25, g=g, **problem_options)
    u = inside(*mesh.points.T) + np.zeros(len(mesh.points))
    nodes = mesh.boundary_nodes
    trace = u[nodes]
    fixed = np.setdiff1d(np.arange(len(u)), mesh.free_nodes)
    u[fixed] = problem.exterior_datum(mesh.points[fixed])
    component, arc = np.arange(len(nodes)), np.zeros(len(nodes))
    if mesh.dim == 2:
        order = np.argsort(np.arctan2(*mesh.points[nodes].T[::-1]))
        nodes, trace, component = nodes[order], trace[order], 0 * component
        arc[1:] = np.linalg.norm(np.diff(mesh.points[nodes], axis=0), axis=1).cumsum()
    jump = Jump(nodes, component, arc, trace - u[nodes], np.full(len(nodes), 0.01))
    return Solution(
        mesh, u, 0.25, True, [3.0, 2.5, 2.25], [7, 4], jump, {"total": 1.5}, problem.describe(),
        problem.exterior_datum,
    )  # fmt: skip


@pytest.fixture(scope="session")
def make_solution():
    return interpolant


def free_interpolant(mesh, inside, degree=2, g=0.0, f=0.0):
    """A Solution with a free trace through `inside`, plus the sign of f, so that it jumps where f does."""
    problem = Problem(mesh, 0.25, g=g, f=f)
    space = Space(problem, degree, free=True)
    mesh, element, field = space.mesh, space.element, space.field(np.zeros(space.count))
    steps = np.sign(problem.curvature(mesh.points[mesh.domain_cells].mean(axis=1)))
    for walls in np.unique(field.walls):
        rows = field.walls == walls
        points = element.shape.values(element.nodes(walls)) @ field.maps[rows]
        values = inside(*np.moveaxis(points, 2, 0)) + steps[rows, None]
        field.coefficients[rows] = values @ element.interpolant(walls)
    u = inside(*mesh.points.T)
    fixed = np.setdiff1d(np.arange(len(u)), mesh.free_nodes)
    u[fixed] = problem.exterior_datum(mesh.points[fixed])
    return Solution(
        mesh, u, 0.25, True, [3.0, 2.5], [7], read_jump(mesh, field, u), {}, problem.describe(),
        problem.exterior_datum, field,
    )  # fmt: skip


@pytest.fixture(scope="session")
def free_solutions():
    """Each is x, or r, in Ω, plus a step where f has one; g is 3."""
    cases = {
        "disk": (meshes.disk(0.8), 2, 0),
        "square": (meshes.square(0.5), 2, "sign(y)"),
        "linear": (meshes.square(0.5), 1, "sign(y)"),
        "interval": (meshes.interval(4), 2, "sign(x)"),
        "ball": (meshes.radial(3, 4), 2, 0),
        "shell": (meshes.radial(5, 4, inner_radius=0.25), 1, 0),
    }
    return {
        name: free_interpolant(mesh, lambda x, *_: x.copy(), degree, 3, f)
        for name, (mesh, degree, f) in cases.items()
    }


@pytest.fixture(scope="session")
def make_free_solution():
    return free_interpolant


@pytest.fixture(params=["one", pytest.param("all", marks=pytest.mark.mpi(min_size=2))])
def comm(request):
    """Runs a test on one rank, and under mpiexec on all of them."""
    from fracplateau.parallel import MPI

    return MPI.COMM_SELF if request.param == "one" else MPI.COMM_WORLD


@pytest.fixture(scope="session")
def in_single_steps():
    """`solve` by at most so many jobs, each of which is asked to stop at its first step."""
    from fracplateau import solve

    def run(jobs, *arguments, checkpoint, restart=None, **more):
        for _ in range(jobs):
            try:
                return solve(*arguments, checkpoint=checkpoint, restart=restart, stop=lambda: True, **more)
            except StoppedError:
                restart = checkpoint
        pytest.fail("the restarts make no progress")

    return run


@pytest.fixture
def full_disk():
    """A context in which a write fails, part of the way through, once its file has `size` bytes."""

    @contextmanager
    def limited(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


@pytest.fixture(scope="session", params=[meshes.interval(8, 2), meshes.square(0.4)], ids=["1D", "2D"])
def saved(request, tmp_path_factory):
    """u = x + 1 in Ω and g = 3x, and the folder it is saved in."""
    solution, folder = (
        interpolant(request.param, lambda x, *_: x + 1, "3*x"),
        tmp_path_factory.mktemp("saved"),
    )
    solution.save(folder, np.outer([0.25, 2], np.ones(solution.mesh.dim)), {"kappa": 12.5})
    return solution, folder
