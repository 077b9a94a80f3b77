"""`solved=` as a comparison of a column with a number, a word or another column."""

import pytest
from files.tables import brief, quietly

import rtdkit as rk

TABLE = (
    "time,H,Best found,opt,how,also,flag\n1,0,-7,-7,fine,fine,True\n2,3,-5,-7,late,fine,False\n3,,inf,-7,,,\n"
)


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("H == 0", "1 2+ 3+"),
        ("h=0.0", "1 2+ 3+"),
        ("H != 0", "1+ 2 3+"),
        ("H > 0", "1+ 2 3+"),
        ("H >= 0", "1 2 3+"),
        ("best_found < -5", "1 2+ 3+"),
        ("Best found <= -5e0", "1 2 3+"),
        ("Best found <= opt", "1 2+ 3+"),
        ("time < 3", "1 2 3+"),
        ("how == FINE", "1 2+ 3+"),
        ("how != 'late'", "1 2+ 3+"),
        ("how == ''", "1+ 2+ 3"),
        ("how == also", "1 2+ 3+"),
        ("flag == 0", "1+ 2 3+"),
        ("H >= 0, time > 1", "1+ 2 3+"),
        (["H >= 0", "time > 1"], "1+ 2 3+"),
    ],
)
def test_a_run_is_solved_where_the_comparison_holds_and_never_by_an_empty_cell(read, condition, expected):
    assert brief(quietly(read, TABLE, solved=condition)[0]) == expected


def test_the_compared_columns_count_as_used(read):
    reading = read("time;best;opt\n1;2,5;2,5\n2;3,25;2,5", solved="best <= opt").attrs["reading"]
    assert (reading["solved"], reading["columns"]["outcome"], reading["ignored"]) == (1, ["best", "opt"], [])


def test_a_real_column_of_that_name_comes_first(read):
    text = "time,gap,gap<1\n1,5,yes\n2,0,no"
    assert brief(quietly(read, text, solved="gap<1")[0]) == "1 2+"
    assert brief(quietly(read, text, solved="gap<1 == no")[0]) == "1+ 2"
    assert brief(quietly(read, text, solved="gap<2")[0]) == "1+ 2"


def test_quotation_marks_make_a_word_of_a_columns_name(read):
    assert brief(read("time,end\n1,time\n2,goal", solved="end != 'time'")) == "1+ 2"


def test_a_word_that_never_occurs_gets_a_warning(read):
    with pytest.warns(rk.RtdkitWarning, match="'end' is never 'gaol'; its values are 'goal'"):
        assert brief(read("time,end\n1,goal", solved="end == gaol")) == "1+"


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("G == 0", "unknown column 'G'"),
        ("0 == H", "unknown column '0'"),
        ("Best found <= optt", "did you mean 'opt'"),
        ("Best found == opt + 1", "unknown column 'opt \\+ 1'"),
        ("how < 3", "compares numbers"),
        ("H ==", "one number, word or column"),
        ("H == 0 and time < 2", "put commas between them"),
        ("H == __import__('os').mkdir('made')", "unknown column"),
    ],
)
def test_anything_else_is_refused_and_never_run(read, condition, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(rk.InputError, match=message):
        read(TABLE, solved=condition)
    assert not (tmp_path / "made").exists()
