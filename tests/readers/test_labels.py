import numpy as np
import pytest
from scipy.io import savemat

from parrep_framework import InputError
from parrep_framework.readers import read_labels


def spelled(labelling):
    return np.array([*labelling.labels, None], dtype=object)[labelling.index].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1\n1\n-1\n0\n",
        "1.0\r\n1.000000000000000000e+00\r\nNA\r\n0.0",
        "1,1,-1,0",
        "1 1 -1 0\n",
        "[1, 1, null, 0]",
        "# comment\nmy labels\n1\n1\n-1\n0",
        "States of the network\n\nlabel\n1\n1\n-1\n0",
        '1\n1\n""\n0',
        ",0\n0,1\n1,1\n2,\n3,0",
        ",label\n3,0\n0,1\n1,1\n2,-1",
        '"","x"\n"1",1\n"2",1\n"3",NA\n"4",0',
        '"x"\n"1" 1\n"2" 1\n"3" NA\n"4" 0',
        "0\t1\n1\t1\n2\t-1\n3\t0",
        "node;well\na;1\nb;1\nc;-1\nd;0",
        "a 1\nb 1\nc -1\nd 0",
        "state,energy,name\n1,0.5,a\n1,0.5,b\n-1,2,c\n0,0.1,d",
    ],
)
def test_text_forms(write, text):
    labelling = read_labels(write(text))
    assert spelled(labelling) == [1, 1, None, 0]
    assert [type(label) for label in labelling.labels] == [int, int]
    assert labelling.index.dtype == np.int64


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("left\nright\n-1\nleft", ["left", "right", None, "left"]),
        ("state\nleft\nright", ["left", "right"]),
        ("left well\nleft well\nright well", ["left well", "left well", "right well"]),
        ("top\nleft well\ntop\nright well", ["top", "left well", "top", "right well"]),
        ("state 1\nstate 1\nstate 2", ["state 1", "state 1", "state 2"]),
        ("'=1+1\n't Hooft", ["=1+1", "'t Hooft"]),
        ("0 0 1\n0 -1 1", [[0, 0, 1], [0, None, 1]]),
        ("A A B\nA B B", [["A", "A", "B"], ["A", "B", "B"]]),
        (",0,1\n0,5,5\n1,6,5", [[5, 5], [6, 5]]),
    ],
)
def test_names_and_lattices(write, text, expected):
    assert spelled(read_labels(write(text))) == expected


def test_objects_and_binary_files(tmp_path):
    cube = np.arange(-1, 7).reshape(2, 2, 2)
    np.save(tmp_path / "cube.npy", cube.astype(float))
    for source in (cube, cube.tolist(), tmp_path / "cube.npy"):
        assert np.array_equal(read_labels(source).index, cube)
    assert spelled(read_labels(["a", -1, None, 2.0, np.int8(2)])) == ["a", None, None, 2, 2]
    assert spelled(read_labels(np.array(["a", -1]))) == ["a", None]
    savemat(tmp_path / "a.mat", {"labels": [2, 1], "cell": np.array(["up", "down"], dtype=object)})
    assert spelled(read_labels(tmp_path / "a.mat")) == [2, 1]
    assert spelled(read_labels(tmp_path / "a.mat", array="cell")) == ["up", "down"]


def test_named_labels_follow_the_matrix(write):
    for source in (write("name,state\nc,2\na,0\nb,1"), {"c": 2, "a": 0, "b": 1}):
        labelling = read_labels(source)
        assert labelling.names == ("c", "a", "b")
        assert spelled(labelling.aligned(3, ("a", "b", "c"))) == [0, 1, 2]
        with pytest.raises(InputError, match="no label for the matrix's row 'd'"):
            labelling.aligned(3, ("a", "b", "d"))


def test_one_label_too_many_is_never_dropped_as_a_header(write):
    path = write("0\n0\n1\n1")
    with pytest.raises(InputError, match=r"data\.csv: it has 4 labels.* 3 rows.*header = true"):
        read_labels(path).aligned(3)
    assert spelled(read_labels(path, header=True).aligned(3)) == [0, 1, 1]


def test_two_columns_that_could_be_anything(write):
    path = write("0,5\n1,6")
    with pytest.raises(InputError, match="layout = "):
        read_labels(path)
    assert spelled(read_labels(path, layout="named")) == [5, 6]
    assert spelled(read_labels(path, layout="table")) == [[0, 5], [1, 6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n0.5\n1", "position 1 is 0.5"),
        ("0\n#REF!\n1", "line 2 holds #REF!"),
        ("0 0 1\n0 1\n0 1 1", "line 2 has 2 cells"),
        ("name,state\na,0\na,1", "more than once"),
        ("a,b,c\n1,1,0\n2,0,0", "columns a, b, c"),
        ("0,1,2\n5,5,6\n5,6,6", "header = true"),
        ("[[0, 1], [0]]", "ragged"),
        ("[]", "one label for each"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_labels(write(text, "a.json" if text[0] == "[" else "a.csv"))
