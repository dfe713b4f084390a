"""A steep graph's skeletons for the distant exterior, against the dense operator."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes
from fracplateau.operators import distant
from fracplateau.operators.assembly import Assembler
from fracplateau.parallel import MPI, Team
from fracplateau.solvers.resources import discretise

STEEP = Problem(meshes.disk(0.3), 0.25, "50*sign(x) + 3*y")


def assembler_of(problem, comm=MPI.COMM_SELF, **settings):
    settings = Settings(**{"operator": "hierarchical", "degree": 2, "accuracy": 3} | settings)
    return Assembler.of_graph(discretise(problem, settings, Team(comm)))


@pytest.mark.parametrize("backend", ["numpy", "auto"])
def test_they_spare_most_of_their_pairs_and_stay_within_the_tolerance(backend, monkeypatch, wavy, product):
    dense, taking = assembler_of(STEEP, operator="dense"), assembler_of(STEEP, backend=backend)
    u, tolerance = wavy(dense.discrete, 50), taking.far.tolerance
    exact, found = dense(u), taking(u)
    assert found.energy == pytest.approx(exact.energy, rel=0.1 * tolerance)
    for pair in [
        (found.residual, exact.residual),
        (product(taking, found.form, u), product(dense, exact.form, u)),
    ]:
        np.testing.assert_allclose(*pair, rtol=0, atol=tolerance * np.abs(pair[1]).max())
    monkeypatch.setattr(distant, "PAIRS_PER_POINT", np.inf)
    without = assembler_of(STEEP)
    without(u)
    assert without.far.evaluations - taking.far.evaluations > taking.far._distant.evaluations > 0


def test_a_mild_graph_has_none_and_one_that_was_steep_keeps_them(wavy):
    fresh, used = assembler_of(STEEP), assembler_of(STEEP)
    used(wavy(used.discrete, 50))
    mild = wavy(used.discrete, 0.1)
    expected, found = fresh(mild), used(mild)
    assert fresh.far._distant.evaluations == 0 < used.far._distant.evaluations
    allowed = used.far.tolerance * np.abs(expected.residual).max()
    np.testing.assert_allclose(found.residual, expected.residual, rtol=0, atol=allowed)


@pytest.mark.mpi(min_size=2)
def test_ranks_agree(wavy):
    alone, divided = assembler_of(STEEP), assembler_of(STEEP, MPI.COMM_WORLD)
    expected, found = (each(wavy(each.discrete, 50)) for each in (alone, divided))
    assert MPI.COMM_WORLD.allreduce(divided.far._distant.evaluations) == alone.far._distant.evaluations > 0
    assert found.energy == pytest.approx(expected.energy, rel=1e-12)
    residual = divided.team.joined(found.residual)
    np.testing.assert_allclose(residual, expected.residual, rtol=0, atol=1e-11 * np.abs(residual).max())
