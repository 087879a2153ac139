"""One name typed in several ways, and flawed cells among numbers."""

import numpy as np
import pytest

from parrep_framework import InputError, ParRep
from parrep_framework.readers import read_labels, read_matrix
from parrep_plugins.backends import Serial
from parrep_plugins.finite import FiniteChain, Labels


def warnings_of(read):
    return [note for note in read.notes if note.startswith("Warning")]


@pytest.mark.parametrize("other", ["cafe\u0301", "\uff43\uff41\uff46é", "caf\u200bé"])
def test_one_text_in_two_encodings_is_one_label(write, other):
    labels = read_labels([other, "café", "far"])
    assert labels.labels == ("café", "far")
    assert labels.index.tolist() == [0, 0, 1]
    assert not labels.notes
    files = [
        write(f"state\n{name}\nfar\n{name}\n", f"{i}.txt") for i, name in enumerate([other, "café"])
    ]
    chain = read_matrix(files, lag=1)
    assert chain.names == ("café", "far")
    assert chain.matrix.toarray().tolist() == [[0, 1], [1, 0]]


def test_a_name_that_is_spelt_in_one_way_keeps_its_spelling():
    assert read_labels(["cafe\u0301", "x²", "x2"]).labels == ("cafe\u0301", "x2", "x²")


@pytest.mark.parametrize("other", ["LEFT", "left."])
def test_names_that_are_nearly_alike_stay_apart_with_a_warning(write, other):
    names = [other, "left", "right"]
    chain = read_matrix(write("\n".join(["state", *names, *names])), lag=1)
    method = ParRep(FiniteChain(np.full((3, 3), 1 / 3)), Labels(names), t_corr=1, backend=Serial())
    for read in chain, method.run(0, steps=10, seed=0).info:
        (warning,) = warnings_of(read)
        assert repr(other) in warning
        assert "'left'" in warning
        assert "right" not in warning
    assert len(chain.names) == 3


@pytest.mark.parametrize(
    ("text", "flaw"),
    [
        ("0\n1\ninf\n0\n1\n", "inf"),
        ("0\n1\n1O\n0\n1\n", "1O"),
        ("about 0\n1\n0\n1\n", "'about 0'"),
        ("time,state\n0,0\n1,1\n2s,0\n3,1\n0,1\n1,0\n", "'2s' in frame 3"),
        ("time,state\n0,0\n,1\n2,0\n3,1\n", "frame 2"),
        ("time,state\n,0\n1,1\n2,0\n3,1\n", "frame 1"),
        ("time,state\nabout 0,0\n1,1\n2,0\n3,1\n", "'about 0' in frame 1"),
        ("t,x\nx0,0\n1,1\n2,0\n3,1\n", "'x0' in frame 1"),
        ("state,time\n0,x\n1,1\n0,2\n1,3\n", "'x' in frame 1"),
    ],
)
def test_a_flawed_cell_in_a_trajectory_is_named(write, text, flaw):
    (warning,) = warnings_of(read_matrix(write(text), lag=1))
    assert flaw in warning


@pytest.mark.parametrize(
    "text",
    [
        "well\n0\n1\n0\n",
        "run 1\n0\n1\n0\n",
        "date,state\n2020-01-01,0\n2020-01-02,1\n2020-01-03,0\n",
    ],
)
def test_ordinary_titles_and_dates_raise_no_warning(write, text):
    assert not warnings_of(read_matrix(write(text), lag=1))


@pytest.mark.parametrize(
    "above",
    [
        "steps,4\nseed,7\ntime,state\n",
        "state,folded\ntemperature,300\ntime,state\n",
        "date,2020-01-01\ntemperature,300\n",
    ],
)
def test_settings_above_a_table_are_no_frames(write, above):
    rows = "0,0\n1,1\n2,0\n3,0\n"
    plain = read_matrix(write("time,state\n" + rows), lag=1)
    assert read_matrix(write(above + rows), lag=1).notes == plain.notes


def test_a_clock_alone_is_no_trajectory(write):
    with pytest.raises(InputError, match="only the column 'time'"):
        read_matrix(write("time\n0\n1\n2\n3\n"), lag=1)
