import numpy as np
import pytest

from recon_core.errors import InputError
from recon_core.scans.reading import read_scan
from recon_core.scans.selection import select_field

GRID = np.random.default_rng(0).integers(-1, 9, (6, 7)) / 8


def lines(delimiter=",", decimal=".", cell="{:g}"):
    return [delimiter.join(cell.format(v).replace(".", decimal) for v in row) for row in GRID]


def grid_of(rows, encoding="utf-8", ending="\n"):
    return select_field(read_scan(ending.join(rows).encode(encoding), "grid.csv")).picture


LAYOUTS = {
    "plain": lines(),
    "semicolons and decimal commas": lines(";", ","),
    "tabs and decimal commas": lines("\t", ","),
    "spaces and decimal commas": lines(" ", ","),
    "spaces after commas": lines(", "),
    "numpy.savetxt": ["# 1 2 3 4 5 6 7", *lines(" ", cell="{:.18e}")],
    "quoted decimal commas": lines(",", ",", '"{:g}"'),
    "typographic minus": [line.replace("-", "−") for line in lines()],
    "accounting": [line.replace("-0.125", "(0.125)") for line in lines()],
    "declared separator": ["sep=;", *lines(";")],
    "title and remark": ["Tumeur, relevé 3,,,,,", "Pixel,0.5", "", *lines(), "", "Total,12"],
    "empty rows": ["", *lines()[:3], ",,,,,,", "", *lines()[3:], ",,,,,,", ""],
    "empty columns": [f",{line},," for line in lines()],
    "named columns": ["a,b,c,d,e,f,g", *lines()],
    "numbered columns": ["0,1,2,3,4,5,6", *lines()],
    "pandas": [",0,1,2,3,4,5,6", *(f"{n},{line}" for n, line in enumerate(lines()))],
    "R": ['"","V1","V2"', *(f'"{n + 1}",{line}' for n, line in enumerate(lines()))],
    "coordinates": ["y/x,1,3,5,7,9,11,13", *(f"{-n / 2},{t}" for n, t in enumerate(lines()))],
    "named rows": [f"row {n},{line}" for n, line in enumerate(lines())],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    assert np.array_equal(grid_of(LAYOUTS[name]), GRID)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding, ending):
    for name in ("plain", "title and remark"):
        assert np.array_equal(grid_of(LAYOUTS[name], encoding, ending), GRID)


def test_true_and_false():
    assert grid_of(["TRUE,FALSE", "False,True"]).tolist() == [[1, 0], [0, 1]]


def test_a_ramp_is_not_taken_for_headers():
    ramp = np.add.outer(np.arange(5), np.arange(6))
    assert np.array_equal(grid_of([",".join(map(str, row)) for row in ramp]), ramp)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["1,x,0,0,0,0,0", *lines()], 'Line 1, column 2 holds "x"'),
        ([*lines(), "1,,0,0,0,0,0"], "Line 7, column 2 is empty"),
        (["#DIV/0!,1,0,0,0,0,0", *lines()], "Line 1, column 1 holds"),
        ([*lines(), "1,0"], "Line 7 has 2 cells.*truncated"),
        ([*lines(), "1,0,0,nan,0,0,0"], "NaN"),
        (["name,age", "Ann,40"], "no grid of numbers"),
        ([f"{n % 5},{n // 5},1" for n in range(25)], "list of 25 rows"),
    ],
)
def test_faults_are_located(rows, message):
    with pytest.raises(InputError, match=message):
        grid_of(rows)
