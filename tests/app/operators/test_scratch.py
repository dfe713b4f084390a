"""The far field's memory serves pass after pass, but never two Jacobians at once."""

import platform

import numpy as np
import pytest

from fracplateau import InputError, Problem, Settings, meshes, solve
from fracplateau.machine import node_memory, resident_memory, return_freed_memory
from fracplateau.operators import far_field
from fracplateau.operators.assembly import Assembler
from fracplateau.parallel import Team
from fracplateau.solvers.resources import discretise, memory_needed


@pytest.fixture
def assembler():
    problem = Problem(meshes.disk(0.1), 0.25, f=-1)
    return Assembler.of_graph(discretise(problem, Settings(operator="hierarchical"), Team()))


def test_weights_are_overwritten_only_once_their_jacobian_is_gone(assembler):
    unknowns = 1e-3 * np.random.default_rng(0).standard_normal(assembler.discrete.dofs)
    kept = assembler(unknowns).form
    before = kept.far.weights.copy(), kept.near.copy()
    assembler(2 * unknowns, matrix=False)
    second = assembler(1.1 * unknowns).form.far.weights
    assert not np.shares_memory(second, kept.far.weights)
    assert np.shares_memory(second, assembler(1.2 * unknowns).form.far.weights)
    np.testing.assert_array_equal(kept.far.weights, before[0])
    np.testing.assert_array_equal(kept.near, before[1])


def test_the_memory_check_counts_every_far_field_that_is_still_held(assembler):
    discrete, flat = assembler.discrete, np.zeros(assembler.discrete.dofs)
    kept = assembler(flat).form
    discrete.spare_memory = 1.5 * kept.far.weights.nbytes
    with pytest.raises(InputError, match="far field needs"):
        assembler(flat + 1e-9)
    del kept
    assert len(assembler(flat + 1e-9).form.far.weights)


@pytest.mark.parametrize(
    "choices",
    [{"method": "flow"}, {"method": "flow", "flow_alpha": 0.25}, {"petsc_options": {"ksp_type": "cr"}}],
    ids=str,
)
def test_a_mild_graph_that_is_let_in_is_not_stopped_as_steep(choices):
    problem = Problem(meshes.disk(0.1), 0.25, f=-0.2)
    limit = 1.001e-9 * memory_needed(problem.mesh, Settings(method="flow"), 1)
    settings = Settings(operator="hierarchical", tolerance=1e-3, memory_limit=limit, **choices)
    assert solve(problem, settings).converged


GROWING = """
import numpy as np
from fracplateau import runtime
runtime.petsc()
from fracplateau.machine import resident_memory
from fracplateau.operators.scratch import Scratch

scratch, fences, before = Scratch(), [], resident_memory()
for size in (300_000_000, 350_000_000, 400_000_000):
    scratch.take(size, np.uint8).fill(1)
    fences.append(np.empty(size, np.uint8))  # Untouched, so not resident; it keeps the holes apart.
print((resident_memory() - before) / size)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only the GNU C library is asked for its holes")
def test_outgrown_buffers_do_not_stay_resident(launch):
    done = launch("python", "-c", GROWING)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(1, abs=0.05)


@pytest.mark.skipif(not resident_memory(), reason="the system does not say what a process holds")
def test_near_the_ceiling_the_check_measures_what_the_process_holds(assembler, monkeypatch):
    monkeypatch.setattr(far_field, "LARGE", 0)
    discrete, flat = assembler.discrete, np.zeros(assembler.discrete.dofs)
    assert discrete.ceiling == node_memory()
    assembler(flat)
    return_freed_memory()
    discrete.ceiling = resident_memory() + 50e6
    assembler(flat + 1e-9)
    unforeseen = np.ones(100_000_000, np.uint8)
    with pytest.raises(InputError, match="far field needs"):
        assembler(flat)
    del unforeseen
    assert len(assembler(flat).form.far.weights)
