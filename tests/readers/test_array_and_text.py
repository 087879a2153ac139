import numpy as np
import pytest

from parrep_framework import InputError
from parrep_framework.readers import escape_cell, read_array, read_text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5\n-1.25\n", [0.5, -1.25]),
        ("0.5 -1.25", [0.5, -1.25]),
        ("Run 12\n\nenergy\n0.5\n−1.25D0", [0.5, -1.25]),
        (",0\n0,0.5\n1,-1.25", [0.5, -1.25]),
        (",energy\n1,-1.25\n0,0.5", [0.5, -1.25]),
        ('"x"\n"1" 0.5\n"2" -1.25', [0.5, -1.25]),
        ("a;0,5\nb;-1,25", [0.5, -1.25]),
        ("x,y\n0,1\n2,3", [[0, 1], [2, 3]]),
        ("NA,Inf,1\n2,,3.5", [[np.nan, np.inf, 1], [2, np.nan, 3.5]]),
        ("[[[1, null]], [[Infinity, 2]]]", [[[1, np.nan]], [[np.inf, 2]]]),
    ],
)
def test_arrays(write, text, expected):
    np.testing.assert_array_equal(read_array(write(text)), np.array(expected, float), strict=True)


def test_an_array_in_memory_is_copied():
    source = np.zeros((2, 1, 3))
    result = read_array(source)
    assert result.shape == source.shape
    assert not np.shares_memory(result, source)


def test_a_comma_that_may_be_decimal(write):
    path = write("0,5\n1,25\n")
    with pytest.raises(InputError, match="decimal = "):
        read_array(path)
    assert read_array(path, decimal=",").tolist() == [0.5, 1.25]
    assert read_array(path, decimal=".").tolist() == [[0, 5], [1, 25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.o\n2.0\n3.0", "line 1"),
        ("1.0\n2.0\noops", "line 3"),
        ("x.5,1.5\n2.5,3.5\n4.5,5.5", "line 1"),
        ("0,1,2\n0.5,0.5,0.5", "header = "),
        ("  1.0e+03 *\n\n1.5 2.5 3.5\n1.5 2.5 3.5", "MATLAB"),
    ],
)
def test_no_number_is_dropped_in_silence(write, text, message):
    with pytest.raises(InputError, match=message):
        read_array(write(text))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_decoded(write, encoding):
    content = 'start = "Größe"\r\nsteps = 1\r\n'.encode(encoding)
    assert read_text(write(content)) == 'start = "Größe"\nsteps = 1\n'


def test_other_code_pages_are_not_guessed(write):
    path = write("a\nсостояние".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2 .* encoding = "):
        read_text(path)
    assert read_text(path, encoding="cp1251") == "a\nсостояние"
    with pytest.raises(InputError, match="not a known encoding"):
        read_text(path, encoding="russian")
    with pytest.raises(InputError, match="damaged UTF-8"):
        read_text(write("Zürich".encode() + b"\xff"))


def test_ordinary_labels_are_not_escaped():
    for label in ("left well", "12", "a=b", "'t Hooft"):
        assert escape_cell(label) == label
