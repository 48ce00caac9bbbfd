import gzip
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import expcc
from tests.helpers import CASES, SAMPLES, fresh

TEXT = (SAMPLES / "packing.cbf").read_text()
ITEMS = TEXT.split("\n\n")


def rewritten(folder, data):
    (folder / "in.cbf").write_bytes(data if isinstance(data, bytes) else data.encode())
    expcc.write(expcc.read(folder / "in.cbf"), folder / "out.cbf")
    return (folder / "out.cbf").read_bytes()


SPELLINGS = {
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    **{code: TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": ("# caf\u00e9 \u2026\n" + TEXT).encode("cp1252"),
    "spaces": " " + TEXT.replace(" ", " \t ").replace("\n", "  \n\t"),
    "no-break spaces": TEXT.replace(" ", "\u00a0"),
    "blank lines and comments": TEXT.replace("\n", " # one\n\n# two\n"),
    "lower case": TEXT.lower(),
    "no final newline": TEXT.rstrip(),
    "fortran": TEXT.replace("-0.9", "-9D-1").replace("-1.1", "-0.11d+1"),
    "out of order": "\n\n".join(reversed(ITEMS)),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "two gzip members": gzip.compress(TEXT[:300].encode()) + gzip.compress(TEXT[300:].encode()),
    "version 4": TEXT.replace("VER\n2", "VER\n4"),
    "change": TEXT + "\nCHANGE\n\nOBJACOORD\n1\n5 2\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_same_bytes(tmp_path, spelling):
    assert rewritten(tmp_path, SPELLINGS[spelling]) == rewritten(tmp_path, TEXT)


def test_change_is_mentioned(tmp_path):
    (tmp_path / "in.cbf").write_text(SPELLINGS["change"])
    assert any("CHANGE" in note for note in expcc.compile(tmp_path / "in.cbf").notes)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("8 3 -1.1", "8 3 nan", "finite"),
        ("8 3 -1.1", "8 3 -inf", "finite"),
        ("8 3 -1.1", "8 3 1e999", "finite"),
        ("8 3 -1.1", "8 3 1_0", "number"),
        ("8 3 -1.1", "8 3 -1,1", "decimal comma"),
        ("8 3 -1.1", "8 3.5 -1.1", "whole number"),
        ("8 3 -1.1", "8 7 -1.1", "out of range"),
        ("8 3 -1.1", "-8 3 -1.1", "out of range"),
        ("8 3 -1.1", "8 2 -1.1", "repeated position"),
        ("8 3 -1.1", "8 3", "row variable value"),
        ("8 3 -1.1", "8 3 -1.1 4", "row variable value"),
        ("22", "23", "only 22 follow"),
        ("22", "99999999999", "only 22 follow"),
        ("7 2", "8 2", "add up to 7"),
        ("7 2", "7000000000 2", "--max-size"),
        ("EXP 3", "EXP 4", "size 3"),
        ("EXP 3", "@0:POW 3", "POWCONES, which has no group"),
        ("EXP 3", "SVECPSD 3", "not supported"),
        ("EXP 3", "GMEANABS 1", "at least 2"),
        ("EXP 3", "GMEANABS* 99999999999", "of the header"),
        ("MIN", "MINIMUM", "MIN or MAX"),
        ("2", "5", "version"),
    ],
)
def test_errors_name_file_line_text_and_cause(tmp_path, old, new, cause):
    lines = TEXT.split("\n")
    at = lines.index(old)
    lines[at] = new
    with pytest.raises(expcc.ExpccError) as error:
        rewritten(tmp_path, "\n".join(lines))
    assert f"in.cbf:{at + 1}: " in str(error.value)
    assert cause in str(error.value)
    assert new in str(error.value)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (TEXT[: TEXT.index("8 3 -1.1")], "file ends"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-30], "gzip stream is truncated"),
        ("NAME x\nROWS\n N obj\nCOLUMNS\n", "MPS"),
        (TEXT + "\nVER\n2\n", "repeated"),
        (gzip.compress(b"\n" * 2**27, 1), "--max-bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_whole_file_faults(tmp_path, data, cause):
    with pytest.raises(expcc.ExpccError, match=cause):
        rewritten(tmp_path, data)


@pytest.mark.parametrize(
    "item", ["QCOORD\n1\n0 0 0 1", "INTEGERS\n1\n0", "QCOORD2\n1\n0 1", "POWCONES*\n0 0"]
)
def test_an_unknown_item_is_named_wherever_it_stands(tmp_path, item):
    for place in range(len(ITEMS) + 1):
        text, keyword = "\n\n".join([*ITEMS[:place], item, *ITEMS[place:]]), item.split()[0]
        line = text.split("\n").index(keyword) + 1
        with pytest.raises(expcc.InputError, match=re.escape(f"in.cbf:{line}: the item {keyword} is not")):
            rewritten(tmp_path, text)


def test_a_fault_deep_in_a_large_block_has_its_line(tmp_path):
    count = 1_500_000
    head = f"VER\n1\nOBJSENSE\nMIN\nVAR\n{count} 1\nF {count}\nOBJACOORD\n{count}\n"
    body = "".join(f"{j} 0.123456789\n" for j in range(count - 1))
    with pytest.raises(expcc.InputError, match=f":{9 + count}: .*'7 oops'"):
        rewritten(tmp_path, head + body + "7 oops\n")


def test_the_byte_limit_is_adjustable():
    with pytest.raises(expcc.LimitError, match="--max-bytes"):
        expcc.read(SAMPLES / "packing.cbf", max_bytes=100)


WORDS = st.sampled_from(
    [
        "",
        "\n",
        " ",
        "-1",
        "0",
        "3",
        "1e400",
        "9" * 25,
        "EXP*",
        "QR",
        "CON",
        "CHANGE",
        "#",
        "\0",
        '"',
        "\x01",
        "\u00e9",
    ]
)


@pytest.mark.sweep
@settings(max_examples=400)
@given(
    st.sampled_from(sorted(CASES.glob("*.cbf"))),
    st.lists(
        st.tuples(st.integers(0, 10_000), st.one_of(WORDS, st.text(max_size=3))), min_size=1, max_size=3
    ),
)
def test_mutated_files_compile_or_are_refused_with_a_line(tmp_path_factory, path, edits):
    pieces = re.split(r"(\s)", path.read_text().partition("\n")[2])
    for at, word in edits:
        pieces[at % len(pieces)] = word
    file = fresh(tmp_path_factory.getbasetemp() / "fuzz.cbf")
    file.write_bytes("".join(pieces).encode())
    try:
        assert expcc.compile(file, method="tower", N=1).written.exp_cones == 0
    except expcc.ExpccError as error:
        assert re.match(r".*fuzz\.cbf:\d+: ", str(error))
        assert str(error).isprintable()
