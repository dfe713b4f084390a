"""With a free trace in the plane, s near 1/2 gives the classical surfaces, and their jump."""

import numpy as np
import pytest

from fracplateau import InputError, Problem, Settings, meshes, solve

QUADRATIC = Settings(degree=2)


@pytest.mark.parametrize("gap", [1e-5, 1e-8, 1e-10])
@pytest.mark.parametrize(("settings", "error"), [(QUADRATIC, 2e-4), (Settings(trace="free"), 2e-2)])
def test_a_load_gives_a_spherical_cap(gap, settings, error):
    solution = solve(Problem(meshes.disk(0.3, 2), 0.5 - gap, f=0.5), settings)
    assert solution((0, 0)) == pytest.approx(2 - np.sqrt(3), rel=error)


@pytest.mark.parametrize("backend", ["numpy", "auto"])
def test_a_tall_hole_gives_a_catenoid_and_a_wall(backend):
    """A minimal graph rises by at most neck·arccosh(1/neck) across the annulus. The rest is a jump."""
    neck, height = 0.58, 1.65
    problem = Problem(meshes.annulus(0.25, 1.7, inner_radius=neck), 0.5 - 1e-7, f"{height}*(r < 0.79)")
    solution = solve(problem, Settings(degree=2, backend=backend))
    rise = neck * np.arccosh(1 / neck)
    at_neck = np.hypot(*solution.mesh.points[solution.jump.nodes].T) < 0.79
    assert solution.jump.values[at_neck].mean() == pytest.approx(rise - height, abs=2e-4)
    assert solution((0.7, 0)) == pytest.approx(rise - neck * np.arccosh(0.7 / neck), abs=5e-5)


@pytest.mark.parametrize(
    ("s", "settings", "message"),
    [
        (np.nextafter(0.5, 0), QUADRATIC, "1e-12 or more below 1/2"),
        (0.5 - 1e-13, Settings(target_error=1e-2), "1e-12 or more below 1/2"),
        (1e-17, Settings(), "lost in rounding"),
    ],
)
def test_an_order_that_rounding_hides_is_refused(s, settings, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(meshes.interval(8), s, f=0.5), settings)
