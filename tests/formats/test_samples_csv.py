import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

import expcc
from expcc.formats.samples_csv import read_samples

TEXT = "label,a,b\n1,0.5,2\n0,-1,0.001\n"


def read(folder, data, rows=None):
    (folder / "a.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return [array.tolist() for array in read_samples(str(folder / "a.csv"), rows)]


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.replace(",", mark) for mark in (",", ";", "\t", " , ")),
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n# a note\n")),
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16")),
        TEXT.partition("\n")[2].rstrip(),
        TEXT.replace("0.001", "1D-3").replace("0.5", '"0.5"').replace("\n0,", "\n-1,"),
        gzip.compress(TEXT.encode(), mtime=0),
    ],
)
def test_spellings(tmp_path, data):
    assert read(tmp_path, data) == [[[0.5, 2], [-1, 0.001]], [1, 0]]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("1;0,5;2\n", ":1: .*decimal comma"),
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


@given(st.text('01.,;"\n\t e-#\0x', max_size=20))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    try:
        features, labels = read(tmp_path_factory.getbasetemp(), text)
        assert len(features) == len(labels) > 0
    except expcc.InputError as error:
        assert "a.csv" in str(error)
