import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

import expcc
from expcc.formats.csv.samples import read_samples
from tests.helpers import fresh

TEXT = "label,a,b\n1,0.5,2\n0,-1,0.001\n"


def read(folder, data, **options):
    fresh(folder / "a.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return [array.tolist() for array in read_samples(str(folder / "a.csv"), **options)[:2]]


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.replace(",", mark) for mark in (",", ";", "\t", " , ")),
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n# a note\n")),
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16")),
        TEXT.partition("\n")[2].rstrip(),
        TEXT.replace("0.001", "1D-3").replace("0.5", '"0.5"').replace("\n0,", "\n-1,"),
        gzip.compress(TEXT.encode(), mtime=0),
        *(TEXT.replace(",", mark).replace(".", ",") for mark in (";", "\t", "|", "  ")),
        "sep=;\n1;0,5;2\n0;-1;1,0E-3\n",
        'label,a,b\n1,"0,5",2\n0,-1,"0,001"\n',
        "a,b,Label\n0.5,2,1\n-1,0.001,0\n",
        "a,target,b\n0.5,yes,2\n-1,No,0.001\n",
        "patient_id,died,a,b\n1001,TRUE,0.5,2\n1007,FALSE,-1,0.001\n",
        'name,label,a,b,remark\n"Ng; A, B",1,0.5,2,"two\nlines"\nitem #3,0,-1,0.001,\n',
        "day,label,a,b\n31.01.2024,1,0.5,2\n2024-02-01,0,-1,0.001\n",
        "#,label,a,b\n1,1,0.5,2 # first, of two\n2,0,-1,0.001\n",
        '"label" "a" "b"\n"p1" 1 0.5 2\n"p2" 0 -1 0.001\n',
        "Trial 3, March 2024\n\n" + TEXT,
        "Trial,,\n,,\na,label,b\nmg,,kg\n0.5,1,2\n-1,0,0.001\n",
        TEXT.replace("a,b", "2023,2024"),
        TEXT.replace("a,b", "a,b\n-,-,-"),
        "id,date,label,a,b\n1.0,45293,1,0.5,2\n2.0,45335,0,-1,0.001\n",
    ],
)
def test_spellings(tmp_path, data):
    assert read(tmp_path, data) == [[[0.5, 2], [-1, 0.001]], [1, 0]]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("1;0,5;2\n0;0.5;2\n", ":2: .*decimal comma, as on line 1"),
        ("1;1,234;2\n", ":1: .*thousands.*--decimal"),
        ("1;0,5;1.234\n", ":1: .*thousands.*--decimal"),
        ("label,a,b\n1,0,5,2\n0,1,5,3\n", ":1: .*3 names.*decimal commas"),
        ("0.5,2,1\n3,4,0\n", ":1: .*--label.*column 3"),
        ("sex,a,class\n1,2,0\n0,3,1\n", r"could be column 1 \(sex\) or column 3.*--label"),
        ("spam,1,2\nham,0,3\nham,1,4\n", "could be column 1 or column 2.*--label"),
        ("label,a,b\n1,5%,2\n0,7%,3\n", r":2: .*column 2 \(a\).*5%"),
        ("label,a,b\n1,NA,2\n0,NA,3\n1,4,5\n", ":2: .*finite"),
        ("label,a,b\n1,high,2\n0,1,3\n1,4,5\n", ":2: .*high"),
        ("NA,1,2\n0,1,3\n1,4,5\n", ":1: .*NA"),
        ('label,a,note\n1,2,"open\n0,3,x\n1,4,y\n', ":2: .*quote"),
        (TEXT + "1,,2\n", ":4: .*finite"),
        (TEXT + "1,2,3,4\n1,2,3\n1,2,3\n", ":4: expected 3 values"),
        (TEXT + "1,2\n", ":4: expected 3 values"),
        (TEXT + "2,2,2\n", ":4: expected the label"),
        (TEXT + "1,nan,2\n", ":4: .*finite"),
        (TEXT + "#N/A,1,2\n", ":4: .*finite.*#N/A"),
        ("1,2,#DIV/0!\n", ":1: .*finite"),
        (TEXT + "-1,1,2\n", ":4: .*two classes"),
    ],
)
def test_faults(tmp_path, data, cause):
    with pytest.raises(expcc.InputError, match=cause):
        read(tmp_path, data)


@pytest.mark.parametrize(
    ("data", "options", "features"),
    [
        ("a,b,sick\n0.5,2,1\n", {"label": "Sick"}, [0.5, 2]),
        ("0.5,2,1\n", {"label": "3", "ignore": ["1"]}, [2]),
        ("1;1,234;2.500\n", {"decimal": "comma"}, [1.234, 2500]),
        ("1;1,234;2.500\n", {"decimal": "point"}, [1234, 2.5]),
        ("1;1.234,5;1 000\n", {}, [1234.5, 1000]),
        (",sick,a\n0,1,7\n1,0,8\n2,0,9\n", {}, [7]),
        ("1,7\n0,8\n0,9\nsource: none\n", {"rows": 1}, [7]),
    ],
)
def test_columns_and_marks(tmp_path, data, options, features):
    found, labels = read(tmp_path, data, **options)
    assert (found[0], labels[0]) == (features, 1)


@given(st.text('01.,;"\n\t e-#\0x', max_size=20))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    try:
        features, labels = read(tmp_path_factory.getbasetemp(), text)
        assert len(features) == len(labels) > 0
    except expcc.InputError as error:
        assert "a.csv" in str(error)
