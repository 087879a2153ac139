"""What the numbers are taken for: probabilities, counts, rates or a trajectory."""

import numpy as np
import pytest

from parrep_framework import InputError
from parrep_framework.readers import read_matrix

Q = np.array([[-2.0, 2.0], [0.5, -0.5]])


@pytest.mark.parametrize(
    ("source", "options", "expected", "note"),
    [
        ([[3, 1], [2, 2]], {}, [[0.75, 0.25], [0.5, 0.5]], "counts, 8 in all"),
        ([[1.5, 0.5], [2, 2]], {"counts": True}, [[0.75, 0.25], [0.5, 0.5]], "counts"),
        ([[87.5, 12.5], [50, 50]], {}, [[0.875, 0.125], [0.5, 0.5]], "percentages"),
        ([[0.49, 0.49], [0.25, 0.75]], {}, [[0.5, 0.5], [0.25, 0.75]], "up to 0.02, in row 0"),
        ([[1, -1e-12], [0.5, 0.5]], {}, [[1, 0], [0.5, 0.5]], "-1e-12"),
        ([[0.5, 0.5], [0, 0]], {}, [[0.5, 0.5], [0, 1]], "row 1 is all zero"),
        (Q, {"dt": 0.25}, [[0.5, 0.5], [0.125, 0.875]], "dt = 0.25"),
        (Q.T, {"dt": 0.25, "transpose": True}, [[0.5, 0.5], [0.125, 0.875]], "rates"),
        ([[0, 2], [0.5, 0]], {"dt": 0.25}, [[0.5, 0.5], [0.125, 0.875]], "rates"),
        ([0, 0, 1, -1, 1, 1, 0], {"lag": 1}, [[0.5, 0.5], [0.5, 0.5]], "lag of 1"),
        (["b", "a", "b", "a", "a"], {"lag": 2}, [[1, 0], [0.5, 0.5]], "3 in all"),
    ],
)
def test_conversions_are_exact_and_noted(source, options, expected, note):
    result = read_matrix(source, **options)
    assert result.matrix.toarray().tolist() == expected
    assert note in " ".join(result.notes)


def test_tiny_entries_survive():
    assert read_matrix([[1, 1e-20], [0.5, 0.5]]).matrix[0, 1] == 1e-20
    assert read_matrix([[-1e-20, 1e-20], [1, -1]], dt=0.5).matrix[0, 1] == 5e-21


def test_a_result_reads_back_to_the_bit():
    once = read_matrix(np.random.default_rng(1).integers(1, 1000, (50, 50))).matrix
    again = read_matrix(once)
    assert again.matrix.data.tobytes() == once.data.tobytes()
    assert again.notes == ()


def test_float32_is_renormalised_in_double_precision():
    result = read_matrix(np.array([[0.9, 0.1], [0.3, 0.7]], dtype=np.float32))
    assert np.abs(result.matrix.sum(axis=1) - 1).max() < 1e-15
    assert "renormalised" in result.notes[0]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ([[0.5, 0.5], [np.nan, 1]], {}, "row 1, column 0 .* NaN"),
        ([[1.1, -0.1], [0, 1]], {}, "row 0, column 1 .* negative"),
        ([[0.5, 0.5], [1]], {}, "ragged.*row 1"),
        ([[0.5, 0.5]], {}, "not square"),
        ([0, 1, 1, 0], {}, "lag = 1"),
        ([[0.9, 0.5], [0.1, 0.5]], {}, "set transpose = true"),
        ([[90, 50], [10, 50]], {}, "set transpose = true"),
        # Its rows are within rounding of 1, and renormalising them would swap the two rates.
        ([[1 - 1e-9, 3e-9], [1e-9, 1 - 3e-9]], {}, "set transpose = true"),
        ([[0.9, 0.1], [0.5, 0.5]], {"transpose": True}, "remove transpose"),
        ([[0.5, 0.5], [0.2, 0.7]], {}, r"row 1 .* sums to 0\.9"),
        ([[0, 0], [0, 0]], {}, "all its entries are 0"),
        ([[1e308, 1e308], [0, 1]], {}, "overflow"),
        (np.eye(2) * 1j, {}, "real numbers"),
        (Q, {}, r"rate matrix.*dt = 0\.1"),
        (Q * 1e-13, {}, "rate matrix"),
        (Q.T, {}, "dt = .* transpose = true"),
        (Q.T, {"dt": 0.1}, "transpose = true"),
        (Q, {"dt": 1}, "too long: row 0"),
        (np.eye(2), {"dt": 1}, "remove dt"),
        (Q, {"dt": -1}, "dt must be"),
        (Q, {"transpose": "false"}, "transpose must be true or false"),
        ([0, 1], {"lag": 2}, "no transition"),
        ([0, 0.5], {"lag": 1}, "position 1"),
        ([0, -2], {"lag": 1}, "visits -2"),
        ([0, 10**12], {"lag": 1}, "limit"),
        (np.eye(2), {"lag": 1}, "remove lag"),
        (np.eye(2), {"array": "P"}, "remove array"),
        ({"a": {"a": 3, "b": 1}, "b": {"a": 2, "b": 2}}, {}, "counts = true"),
        (None, {}, "NoneType"),
    ],
)
def test_refusals_name_the_cause(source, options, message):
    with pytest.raises(InputError, match=message):
        read_matrix(source, **options)
