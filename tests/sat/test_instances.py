"""Test sets by name, and their ranking."""

import math

import pandas as pd
import pytest

import rtdkit as rk


def test_formulas_are_read_and_other_files_beside_them_are_not(tmp_path):
    for name in "f-10.cnf", "f-9.cnf.gz":
        rk.write_cnf(rk.CNF([[1]]), tmp_path / name)
    (tmp_path / "README.md").write_text("about them")
    found = rk.read_instances(tmp_path)
    assert list(found) == ["f-9", "f-10"] and all(isinstance(cnf, rk.CNF) for cnf in found.values())
    assert list(rk.read_instances(str(tmp_path / "f-10.cnf"))) == ["f-10"]


def test_other_files_are_paths_with_the_names_that_measure_gives(tmp_path):
    for name in "g10.col", "g9.col", "g9.txt", ".hidden":
        (tmp_path / name).write_text(name)
    found = rk.read_instances(tmp_path)
    assert [path.name for path in found.values()] == ["g9.col", "g9.txt", "g10.col"]
    runs = rk.measure(rk.Function(lambda *_: (1, True)), list(found.values()), runs=1, workers=1)
    assert list(runs["instance"]) == list(found)


def test_objects():
    assert rk.read_instances(8) == {"8": 8}
    assert rk.read_instances(range(2)) == {"0": 0, "1": 1}
    assert rk.read_instances({"pair": [1, 2]}) == {"pair": [1, 2]}


def test_bad_sources(tmp_path):
    for source, cause in [(tmp_path, "no instance"), ([], "no instance"), ([8, "8"], "named '8'")]:
        with pytest.raises(rk.InputError, match=cause):
            rk.read_instances(source)
    with pytest.raises(rk.InputError, match="typo: cannot read"):
        rk.read_instances(tmp_path / "typo")


def test_hardest_first_leaves_out_what_the_cutoff_hides():
    runs = pd.DataFrame({"instance": [*"aaabbbcccddd"], "cost": [1, 2, 9, 4, 5, 6, 9, 9, 9, 3, 9, 9]})
    runs["solved"] = runs["cost"] < 9
    assert list(rk.hardest_first(runs).items()) == [("b", 5), ("a", 2)]
    assert rk.hardest_first(runs.head(3)).to_dict() == {"a": 2}
    assert rk.hardest_first(runs.tail(6)).to_dict() == {"d": math.inf}
    with pytest.raises(rk.InputError, match="2 solvers"):
        rk.hardest_first(runs.assign(solver=[*"xy"] * 6))
