"""The text readers give the right result or a clear error, and nothing else."""

import csv
import io
from contextlib import suppress

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from parrep_framework import InputError
from parrep_framework.readers import (
    escape_cell,
    read_array,
    read_labels,
    read_matrix,
    unescape_cell,
)

DIALECTS = [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", "."), (" ", ",")]
NAMES = ["A", "2nd", "é", "left well", "x,y", "BB+", "7"]


@st.composite
def saved_matrices(draw):
    """A matrix, and its text as some tool might save it."""
    size = draw(st.integers(2, 5))
    row = st.lists(st.integers(0, 12), min_size=size, max_size=size).filter(any)
    values = np.array(draw(st.lists(row, min_size=size, max_size=size)))
    is_counts = draw(st.booleans())
    if not is_counts:
        values = values / values.sum(axis=1, keepdims=True)
    delimiter, decimal = draw(st.sampled_from(DIALECTS))
    cells = [[str(x).replace(".", decimal) for x in row] for row in values.tolist()]
    numbers = [str(i) for i in range(size + 1)]
    names = draw(st.sampled_from([numbers[:-1], numbers[1:]]) | st.permutations(NAMES))[:size]
    has_side = draw(st.booleans())
    if has_side:
        cells = [[name, *row] for name, row in zip(names, cells, strict=True)]
    if draw(st.booleans()):
        corners = [[], ["from"]] + [[""]] * (delimiter != " ")
        cells.insert(0, (draw(st.sampled_from(corners)) if has_side else []) + names)
    file = io.StringIO()
    file.write(draw(st.sampled_from(["", "# made in 2020\n", "Moves\n\n"])))
    ending = draw(st.sampled_from(["\n", "\r\n"]))
    csv.writer(file, delimiter=delimiter, lineterminator=ending).writerows(cells)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return values, file.getvalue().encode(encoding)


@given(saved_matrices())
def test_a_saved_matrix_is_read_rightly_or_refused(write, saved):
    values, content = saved
    try:
        result = read_matrix(write(content)).matrix.toarray()
    except InputError as error:
        message = str(error)
    else:
        assert np.array_equal(result, read_matrix(values).matrix.toarray())
        return
    assert " = " in message or "line " in message


@given(saved_matrices(), st.data())
def test_a_mistyped_cell_never_gives_a_matrix(write, saved, data):
    cells = [[str(x) for x in row] for row in saved[0].tolist()]
    place = st.integers(0, len(cells) - 1)
    row, column = data.draw(place), data.draw(place)
    # An empty or textual corner is how a header of numbers starts.
    typos = ["NA", "-3"] + ["", "o.5"] * (row + column > 0)
    cells[row][column] = data.draw(st.sampled_from(typos))
    result = None
    with suppress(InputError):
        result = read_matrix(write("\n".join(map(",".join, cells))))
    assert result is None


PIECES = [*'0123.,;\t \n\n"%#-e[]{}:', "NA", "inf", "a", "1e999", "0.5", "state", "sep=", "²"]


@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join) | st.binary(max_size=30))
def test_any_content_gives_a_sound_result_or_an_input_error(write, content):
    path = write(content)
    with suppress(InputError):
        matrix = read_matrix(path).matrix
        assert (matrix.data > 0).all()
        assert np.abs(matrix.sum(axis=1) - 1).max() < 1e-13
    with suppress(InputError):
        labelling = read_labels(path)
        assert set(labelling.index.flat) - {-1} == set(range(len(labelling.labels)))
    with suppress(InputError):
        assert read_array(path).dtype == np.float64


AWKWARD = st.lists(st.sampled_from("'=+-@# \t\n,;\"0a.")).map("".join) | st.lists(
    st.integers(0, 0xD7FF).map(chr)
).map("".join)


@given(AWKWARD)
@example("'=1+1")
def test_every_string_is_inert_and_comes_back(label):
    cell = escape_cell(label)
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
    assert unescape_cell(cell) == label


@given(AWKWARD)
@example("=1+1")
@example("NA")
@example("007")
def test_an_escaped_label_reads_back_from_csv(write, label):
    if label in ("", "-1") or (label.isdecimal() and label[0] != "0") or label == "0":
        return  # These are no state, and integers.
    label = label.replace("\r", "\n").replace("\0", " ")
    file = io.StringIO()
    csv.writer(file).writerows([("name", "state"), ("a", escape_cell(label)), ("b", "other")])
    labelling = read_labels(write(file.getvalue()))
    assert labelling.labels[labelling.index[0]] == label
