"""The far field's linear model, against passes that sum it."""

import numpy as np
import pytest

from fracplateau import Problem, Settings, meshes
from fracplateau.operators.assembly import Assembler
from fracplateau.parallel import MPI, Team
from fracplateau.solvers.resources import discretise

PROBLEM = Problem(meshes.disk(0.25), 0.25, "5*sign(x) + y", -1)


def modelling(comm=MPI.COMM_SELF, **settings):
    settings = Settings(**{"operator": "hierarchical", "accuracy": 4} | settings)
    assembler = Assembler.of_graph(discretise(PROBLEM, settings, Team(comm)))
    assembler.far_model.reaches = lambda drift: True
    return assembler


@pytest.mark.parametrize("settings", [{}, {"backend": "numpy"}, {"degree": 2, "accuracy": 3}], ids=str)
def test_its_residual_is_right_to_second_order(settings, wavy):
    model, summing = modelling(**settings), modelling(**settings)
    summing.far_model.end()
    centre = wavy(model.discrete, 1)
    direction = np.sin(3 * centre)
    for each in (model, summing):
        each(centre)
    errors = []
    for size in (0.1, 0.05):
        found, expected = (each(centre + size * direction) for each in (model, summing))
        np.testing.assert_allclose(found.drift, size * direction, atol=1e-15)
        assert expected.drift is None and found.summed_in == 0 < expected.summed_in
        errors.append(np.linalg.norm(found.residual - expected.residual))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_its_energy_residual_and_jacobian_belong_together(wavy, product):
    model = modelling()
    centre = wavy(model.discrete, 2)
    model(centre)
    u, step = centre + 0.3 * np.sin(centre), 1e-5 * np.cos(3 * centre)
    here, ahead, behind = model(u), model(u + step), model(u - step)
    assert (ahead.energy - behind.energy) / 2 == pytest.approx(here.residual @ step, rel=1e-7)
    expected = product(model, here.form, step)
    difference = (ahead.residual - behind.residual) / 2
    np.testing.assert_allclose(difference, expected, rtol=0, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("cause", ["reach", "tolerance", "precision", "memory", "no weights"])
def test_the_far_field_is_summed_anew(cause, wavy):
    model = modelling(accuracy=2)
    u = wavy(model.discrete, 1)
    if cause == "memory":
        model.discrete.spare_memory = 1.2 * modelling(accuracy=2)(u).form.far.weights.nbytes
    elif cause == "precision":
        pytest.importorskip("numba")
        model.try_singles()
    model(u, matrix=cause != "no weights")
    model.single = False
    if cause == "reach":
        model.far_model.reaches = lambda drift: np.abs(drift).max() < 1e-4
    elif cause == "tolerance":
        model.far.tolerance /= 2
    assert model(u + 1e-3).drift is None


def test_it_never_holds_two_far_fields(wavy):
    model = modelling(accuracy=2)
    u = wavy(model.discrete, 1)
    first = model(u).form.far.weights
    model.far_model.reaches = lambda drift: False
    assert np.shares_memory(first, model(u + 1e-3).form.far.weights)


@pytest.mark.mpi(min_size=2)
def test_ranks_agree(wavy):
    alone, divided = modelling(), modelling(MPI.COMM_WORLD)
    for height in (2, 2.1):
        expected, found = (each(wavy(each.discrete, height)) for each in (alone, divided))
    assert found.drift is not None and found.energy == pytest.approx(expected.energy, rel=1e-10)
    residual = divided.team.joined(found.residual)
    np.testing.assert_allclose(residual, expected.residual, rtol=0, atol=1e-9 * np.abs(residual).max())
