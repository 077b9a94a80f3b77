import bz2
import gzip
import lzma
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pysat.formula import CNF as PysatCNF

import rtdkit as rk
from rtdkit.sat import dimacs
from rtdkit.sat.dimacs import read_cnfs

CLEAN = "c größe\np cnf 3 2\n1 -2 0\n2 3 0\n"
CLAUSES = [[1, -2], [2, 3]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "f.cnf").write_bytes(content.encode() if isinstance(content, str) else content)
        return rk.read_cnf(tmp_path / "f.cnf", **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN + "%\n0\n\n",
        CLEAN + "%",
        CLEAN + "0\n",
        CLEAN + "\x1a",
        CLEAN[:-1],
        CLEAN[:-3],
        CLEAN[:-3] + "\n%\n0\n",
        CLEAN.upper(),
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", "\xa0").replace("-", "−"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "p cnf 3 2\n1\n-2\n0 +2 3 0",
        "c p cnf 9 9\n\n  p  cnf  3  2 c 100%\n1 c 7 0\nc p cnf 1 1\n -2 0\n  comment\n2 3 0\nc end",
        "c a\x85 1 0 \u2028 2 0\x0c 3 0\n" + CLEAN,
        *(
            CLEAN.encode(name)
            for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
        ),
        b"c \x81\x85 1 0\n" + CLEAN.encode(),
        gzip.compress(CLEAN.encode("utf-16"), mtime=0),
        lzma.compress(CLEAN.encode()),
        lzma.compress(CLEAN.encode(), lzma.FORMAT_ALONE),
        bz2.compress(CLEAN.encode()),
    ],
)
def test_layouts(read, content):
    assert read(content) == rk.CNF(CLAUSES)


@pytest.mark.parametrize(
    ("content", "clauses"),
    [
        ("p cnf 0 0", []),
        ("p cnf 5 0\n0\n", []),
        ("p cnf 0 1\n0\n", [[]]),
        ("p cnf 1 2\n1 0\n0\n", [[1], []]),
        ("p cnf 1 2\n1 0\n0\n0\n", [[1], []]),
        ("p cnf 1 2\n0\n1 1 -1 0\n", [[], [1, 1, -1]]),
    ],
)
def test_an_empty_clause_is_told_from_a_spare_zero(read, content, clauses):
    assert read(content).clauses == clauses


@pytest.mark.parametrize("header", ["p cnf 2 2", "p cnf 3 1", "p cnf 0 0"])
@pytest.mark.parametrize("tail", ["", " 0", " 0\n0\n"])
def test_more_than_declared_is_read_with_a_warning(read, header, tail):
    with pytest.warns(rk.RtdkitWarning, match="has 3 and 2"):
        assert read(f"{header}\n1 -2 0\n2 3{tail}") == rk.CNF(CLAUSES)


@pytest.mark.parametrize("tail", ["", "1", "1 -", "-"])
def test_fewer_than_declared_needs_the_option(read, tail):
    content = f"p cnf 3 4\n1 -2 0\n2 3 0\n{tail}"
    with pytest.raises(rk.InputError, match=r"line [34]: .* 2 of its 4 clauses.*allow_truncated=True"):
        read(content)
    with pytest.warns(rk.RtdkitWarning, match="2 of its 4"):
        assert read(content, allow_truncated=True).clauses == CLAUSES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (f"c\np cnf 3 2\n1 0\n2 {word} 3 0\n", f"line 4: '{word}' is not a literal")
            for word in ["x", "cat", "1.5", "1-2", "--1", "-", "1e3", "1,", "٣"]
        ),
        ("p cnf 3 2\n1 0\n2 -", "1 of its 2 clauses"),
        ("p cnf 3 2\n1 0\nx1 -2 0", "line 3: this is an XOR clause"),
        ("p cnf 3 2\n x 1 2 0\n1 0", "line 2: this is an XOR clause"),
        ("p cnf 1 1\n4294967297 0", "line 2: variable 4294967297 is over the limit"),
        ("p cnf 1 1\n\n" + "9" * 25, "line 3: variable 9+ is over the limit"),
        ("p cnf 2000000000 1\n1 0", "line 1: 2,000,000,000 variables are over the limit"),
        ("p cnf 1 99999999999\n1 0", "1 of its 99,999,999,999 clauses"),
        ("c\np wcnf 2 1 9\n9 1 2 0", "line 2: .*WCNF"),
        ("3 1 0\nh 1 2 0", "line 1: .*WCNF"),
        ("1 2 0", "line 1: expected the header"),
        ("p cnf -1 2", "line 1: expected the header"),
        ("<html>404</html>", "line 1: .*'<html>"),
        (CLEAN * 2, "line 6: a second header"),
        (CLEAN + "%\n1 0", "line 5: text follows the %"),
        (CLEAN + "\0\0", "line 5: binary data"),
        ("", "line 1: the file is empty"),
        ("c a\nc b\n", "line 2: .*only comments"),
    ],
)
def test_faults_name_the_file_and_line(read, content, message):
    with pytest.raises(rk.InputError, match=rf"f\.cnf.*{message}"):
        read(content)


@pytest.mark.parametrize("allow", [False, True])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("p cnf 3 3\n1 2 0\nc\n-1 3\n\n-3 0\n", "line 4: this clause lacks its closing 0"),
        ("p cnf 30 3\n1 20\n-1 3 0\n-3 0\n%\n0\n", "line 2: this clause lacks its closing 0"),
        ("p cnf 3 3\n1 2 0\n-1 3\n-3\n", "line 3: this clause lacks its closing 0"),
        ("p cnf 3 3\n" + "2 3 " * 20 + "\n-1 0\n-2 0\n", "line 2: this clause lacks its closing 0"),
        ("p cnf 2 3\n1 0 2\n-1 0\n", "line 2: this clause lacks its closing 0"),
        ("p cnf 1 2\n1\n-1\n", "line 2: this clause lacks its closing 0"),
    ],
)
def test_no_option_merges_clauses(read, content, message, allow):
    with pytest.raises(rk.InputError, match=message) as refusal:
        read(content, allow_truncated=allow)
    assert "allow_truncated" not in str(refusal.value)


@pytest.mark.parametrize(
    ("body", "clauses"),
    [
        ("1 2\n 0\n-1 3\n 0\n2", [[1, 2], [-1, 3]]),
        ("1 2 0 -1\n3 0 2", [[1, 2], [-1, 3]]),
        ("1\n2 0\n-1\n3 0\n2\n3 0\n1\n2", [[1, 2], [-1, 3], [2, 3]]),
        ("1 0\n" + "2 3 " * 20 + "\n1 0\n", [[1], [2, 3] * 20 + [1]]),
    ],
)
def test_wrapped_clauses_may_still_be_cut_off(read, body, clauses):
    with pytest.warns(rk.RtdkitWarning, match="of its 9 clauses"):
        assert read(f"p cnf 3 9\n{body}", allow_truncated=True).clauses == clauses


def test_a_cut_off_file_with_an_open_line_says_how_that_is_read(read):
    with pytest.warns(rk.RtdkitWarning, match="a line without a 0 is read as going on in the next"):
        assert read("p cnf 3 9\n1 2 0\n-1 3\n-3 0\n2", allow_truncated=True).clauses == [[1, 2], [-1, 3, -3]]


formulas = st.lists(st.lists(st.integers(-1200, 1200).filter(bool), max_size=5), max_size=12)


@given(
    formulas, st.sampled_from([1200, 1500]), st.sampled_from(["", ".gz", ".xz", ".bz2"]), st.integers(8, 40)
)
def test_write_then_read_returns_the_formula(tmp_path_factory, clauses, n_vars, suffix, block):
    path = tmp_path_factory.getbasetemp() / f"round.trip.cnf{suffix}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dimacs, "_BLOCK", block)  # so that numbers fall on the edges of blocks
        rk.write_cnf(rk.CNF(clauses, n_vars=n_vars), path)
        cnf = rk.read_cnf(path)
    assert (cnf.clauses, cnf.n_vars, cnf.name) == (clauses, n_vars, "round.trip")


def test_python_sat_reads_what_is_written(tmp_path):
    rk.write_cnf(rk.CNF(CLAUSES), tmp_path / "a.cnf.xz")
    assert PysatCNF(from_file=str(tmp_path / "a.cnf.xz")).clauses == CLAUSES


def test_every_satlib_file_equals_a_plain_reading(shared):
    files = sorted((shared / "satlib").rglob("*.cnf*"))
    assert len(files) > 100
    for file in files:
        text = (lzma.decompress(file.read_bytes()) if file.suffix == ".xz" else file.read_bytes()).decode(
            "latin-1"
        )
        header, *lines = (line for line in text.split("\n%")[0].splitlines() if line and line[0] != "c")
        cnf = rk.read_cnf(file)
        assert header.split()[2:] == [str(cnf.n_vars), str(cnf.n_clauses)]
        assert [str(n) for clause in cnf.clauses for n in (*clause, 0)] == " ".join(lines).split()
        assert cnf.name == file.name.split(".cnf")[0]


def test_a_folder_is_read_in_natural_order(tmp_path):
    with pytest.raises(rk.InputError, match="name the folder that holds them"):
        read_cnfs(tmp_path)
    for name in ["u-010.cnf", "u-02.CNF.gz", "u-1.dimacs", ".hidden.cnf", "notes.txt", "sub.cnf/a.cnf"]:
        rk.write_cnf(rk.CNF(CLAUSES), tmp_path / name)
    assert [cnf.name for cnf in read_cnfs(tmp_path)] == ["u-1", "u-02", "u-010"]
    assert [cnf.name for cnf in read_cnfs(tmp_path / "u-010.cnf")] == ["u-010"]
    with pytest.raises(rk.InputError, match="read_cnfs"):
        rk.read_cnf(tmp_path)


@pytest.mark.slow
def test_reading_does_not_load_numba():
    code = (
        "import sys, rtdkit as rk; rk.read_cnf, rk.read_runs, rk.write_runs; sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
