"""A solve to a target in the plane, where f jumps across a line that the first mesh does not follow."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, StoppedError, meshes, solve
from fracplateau.parallel import MPI

ANGLE, SETTINGS = 0.3, Settings(target_error=0.02)
# Beside the line on either side, and far from it.
PLACES = np.array([1e-9 + 0.1j, -1e-9 + 0.1j, 0.6 - 0.2j])


def turned(angle, load=2):
    return Problem(
        meshes.disk(0.5), 0.15, f=lambda x, y: load * np.sign(x * np.cos(angle) + y * np.sin(angle))
    )


def values(solution, angle):
    z = PLACES * np.exp(1j * angle)
    return solution(np.column_stack([z.real, z.imag]))


def follows(lines):
    return sum("follows those lines" in line for line in lines)


@pytest.fixture(scope="module")
def whole():
    lines = []
    return solve(turned(ANGLE), SETTINGS, comm=MPI.COMM_SELF, report=lines.append), lines


def test_the_graph_jumps_as_it_does_on_a_mesh_that_has_the_line(whole):
    (found, lines), aligned = whole, solve(turned(0), SETTINGS)
    assert follows(lines) == 1 and found.error <= SETTINGS.target_error
    expected = values(aligned, 0)
    assert abs(expected[0] - expected[1]) > 0.3 * aligned.scale
    np.testing.assert_allclose(
        values(found, ANGLE), expected, atol=(found.error + aligned.error) * found.scale
    )


def test_a_graph_that_is_continuous_keeps_its_mesh():
    lines = []
    solve(turned(ANGLE, load=0.3), Settings(target_error=4e-3), report=lines.append)
    assert not follows(lines) and any(line.startswith("round 2") for line in lines)


def test_a_restart_goes_on_with_the_walls(whole, comm, tmp_path):
    folder, lines = comm.bcast(tmp_path), []
    arguments = {"comm": comm, "checkpoint": folder, "report": lines.append}
    with pytest.raises(StoppedError):
        solve(turned(ANGLE), SETTINGS, stop=lambda: bool(follows(lines)), **arguments)
    found = solve(turned(ANGLE), SETTINGS, restart=folder, **arguments)
    assert comm.bcast(follows(lines)) == 1
    np.testing.assert_allclose(found.mesh.points, whole[0].mesh.points, atol=1e-12)
    np.testing.assert_allclose(values(found, ANGLE), values(whole[0], ANGLE), atol=2e-3 * found.scale)
