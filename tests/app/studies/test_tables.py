import numpy as np
import pytest

from fracplateau.studies.tables import column, format_table, slopes, write_csv

ROWS = [{"name": "a, b", "u": np.float64(1 / 3)}, {"name": "c", "u": None, "steps": 12}]


def test_text_is_aligned():
    assert format_table(ROWS).splitlines() == [
        "name         u  steps",
        "----  --------  -----",
        "a, b  0.333333      -",
        "   c         -     12",
    ]


def test_csv_has_every_digit(tmp_path):
    write_csv(tmp_path / "a.csv", ROWS)
    assert (tmp_path / "a.csv").read_text() == 'name,u,steps\n"a, b",0.3333333333333333,\nc,,12\n'


def test_columns_and_slopes():
    np.testing.assert_equal(column(ROWS, "steps"), [np.nan, 12])
    assert column(ROWS, "u", name="a, b").tolist() == [1 / 3]
    assert slopes([1, 2, 8], [-3, -12, -6]) == [None, pytest.approx(2), pytest.approx(-0.5)]
