import numpy as np
import pytest

from fracplateau.solvers.step_sizes import error_left, hidden_error, linear_tolerance, settled, stall

LEVEL = [1e-9] * 21


@pytest.mark.parametrize("ratio", [0.01, 0.1, 0.3, 0.5])
def test_the_error_left_covers_a_geometric_series(ratio):
    changes = [np.inf, *(ratio ** np.arange(4))]
    rest = changes[-1] * ratio / (1 - ratio)
    assert rest <= error_left(changes, False, False, 0.0) <= 2 * rest


def test_erratic_steps_may_fall_more_slowly():
    changes = [np.inf, *(0.75 ** np.arange(4))]
    assert error_left(changes, True, False, 0.0) == pytest.approx(changes[-1] * 0.75 / (1 - 0.75))


def test_a_damped_or_first_step_foretells_no_contraction():
    assert error_left([np.inf, 1.0, 1e-3], False, True, 0.0) == error_left([np.inf, 1e-3], False, False, 0.0)
    assert error_left([np.inf, 1e-3], False, False, 0.0) == 1e-3


def test_cg_tightens_as_the_steps_contract_unless_a_steep_graph_is_wanted_in_the_mean():
    slow, quick = [np.inf, 2e-4, 1e-4], [np.inf, 1e-2, 1e-4]
    assert linear_tolerance(slow, False, True) == 1e-4
    assert linear_tolerance(quick, True, False) == 1e-3
    assert linear_tolerance(quick, True, True) == linear_tolerance(slow, True, False) == 1e-2


def test_a_sharp_fall_of_a_steep_graphs_steps_counts_only_once_they_are_small():
    assert error_left([np.inf, 1e-1, 1e-3], True, False, 0.0) == pytest.approx(3e-3)
    assert error_left([np.inf, 1e-3, 1e-5], True, False, 0.0) == pytest.approx(2e-7)


def test_only_small_steps_above_the_tolerance_stall():
    noise = [1e-7] * 13
    assert stall(noise, 1e-8, LEVEL) == 1e-7
    assert stall(noise, 1e-6, LEVEL) is stall([*noise, 4e-8], 1e-8, LEVEL) is None
    assert stall([1e-3] * 20, 1e-8, LEVEL) is None


def test_steps_do_not_stall_while_the_residual_falls():
    assert stall([1e-7] * 13, 1e-8, list(0.7 ** np.arange(21))) is None
    assert stall([1e-7] * 13, 1e-8, [1.0, 1e-3] * 10) == stall([1e-7] * 13, 1e-8, [9.0, *LEVEL]) == 1e-7


def test_steps_before_a_large_or_reshaping_one_are_no_sign_of_a_stall():
    assert settled([1e-7], 2e-7, False) == [1e-7, 2e-7]
    assert settled([1e-7], 2e-7, True) == settled([1e-7], 1e-3, False) == []


def test_a_pause_between_slow_steps_hides_an_error_where_jumps_can_creep():
    paused, fallen = [np.inf, 1e-2, 3e-3, 1e-3, 2e-4], [np.inf, 1e-2, 3e-3, 1e-3, 2e-5]
    assert hidden_error(paused, False, True) > 3e-3
    assert hidden_error(paused, False, False) == hidden_error(fallen, False, True) == 0
    assert hidden_error([np.inf, 1e-4], False, True) == hidden_error([np.inf, 2e-7, 1e-7], False, True) == 0


def test_a_step_that_was_held_back_hides_an_error_however_sharply_it_fell():
    changes = [np.inf, 3e-3, 6e-5]
    assert hidden_error(changes, True, False) > 20 * changes[-1]


def test_a_stall_is_given_by_its_largest_steps():
    assert stall([3e-8, *[2e-6, 4e-8] * 6], 1e-7, LEVEL) == 2e-6
