import numpy as np
import pytest
from pytest import approx

from skf_monitor import InputError
from skf_monitor.geodesy import congruence_test, datum_basis, s_transform

# Table 15.9 of "Statistical methods in geodesy".
FIRST = [[1234.123, 2134.453], [1681.045, 2507.487], [755.495, 2623.456], [1248.865, 3051.775]]
SECOND = [[1234.159, 2134.448], [1681.123, 2507.516], [755.507, 2623.487], [1248.951, 3051.807]]
FIELD = np.random.default_rng(0).uniform(0, 500, (8, 2))


@pytest.mark.parametrize(("sd", "statistic", "rejected"), [(0.05, 6.835, False), (0.01, 88.855, True)])
def test_the_books_plane_example(sd, statistic, rejected):
    test = congruence_test(FIRST, SECOND, sd**2, 0.01**2).test
    assert (test.statistic, test.freedom, test.rejected) == (approx(statistic, abs=5e-4), 8, rejected)
    assert test.critical == approx(15.51, abs=5e-3)


def test_heights_give_the_books_statistic_whichever_point_is_the_datum():
    changes, links = np.array([0.0, 1.0, -2.0, 9.0]), np.tril(np.ones((4, 4)), -1)
    line = links @ links.T  # levelled from the first point, which has no variance
    expected = changes[1:] @ np.linalg.solve(2 * line[1:, 1:], changes[1:])
    shifted, moved_line = s_transform(changes, line, datum_basis(changes), [0, 0, 1, 0])
    assert (shifted[2], moved_line[2, 2]) == approx((0, 0))
    for second, covariance in ((changes, line), (shifted + 50, moved_line)):
        test = congruence_test(np.zeros(4), second, line, covariance, defect="translation").test
        assert (test.statistic, test.freedom) == (approx(expected), 3)


def test_two_moved_points_are_found_through_a_change_of_datum():
    moves = np.zeros((8, 2))
    moves[[1, 5]] = [0.02, 0.0], [-0.01, 0.015]
    second = (FIELD + moves) @ (np.eye(2) + 1e-5 * np.array([[2, 3], [-3, 2]])) + [0.3, -0.1]
    found = congruence_test(FIELD, second, 1e-6, 1e-6, defect="similarity")
    assert found.moved == ("2", "6")
    assert found.displacements[["east", "north"]].to_numpy() == approx(moves, abs=2e-6)
    assert not found.remainder.rejected


def test_of_two_benchmarks_it_cannot_be_told_which_moved():
    found = congruence_test([0, 0], [0, 10], 1.0, 1.0, defect="translation", points="AB")
    assert (found.moved, found.suspects) == ((), ("A", "B"))
    assert congruence_test([0, 0], [0, 10], 1.0, 1.0, defect="translation", points="AB", stable="A").moved == ("B",)


def test_a_held_point_that_moved_fails_the_remainder_and_blames_no_other():
    found = congruence_test(np.zeros(5), [9, 0, 0, 0, 0], 0.5, 0.5, stable=["1"])
    assert (found.moved, found.remainder.rejected) == ((), True)


def test_many_moved_points_in_a_large_field_are_all_found():
    changes = np.where(np.arange(80) % 10 == 0, 20.0, 0.0)
    found = congruence_test(np.zeros(80), changes, 1.0, 1.0, defect="translation")
    assert found.moved == tuple(str(k + 1) for k in range(0, 80, 10))


def test_epochs_of_different_size_are_refused():
    with pytest.raises(InputError, match="epochs do not match"):
        congruence_test(FIRST, SECOND[:3], 1.0, 1.0)
