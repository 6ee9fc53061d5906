import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import zakai
from zakai.io import check_writable, read_csv, replacing, write_csv


def table_of(folder, text):
    (folder / "data.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_csv(folder / "data.csv")


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(allow_infinity=False), min_size=1))
def test_numbers_are_read_exactly(tmp_path_factory, values):
    text = "k,y\n" + "".join(f"{k},{value!r}\n" for k, value in enumerate(values))
    assert_array_equal(table_of(tmp_path_factory.mktemp("csv"), text).numbers(["y"])[:, 0], values)


def test_ordinary_variations(tmp_path):
    table = table_of(tmp_path, '\ufeffT, "Y"\r\n1, 2.5\r\n\r\n2,NA\r\n3,\r\n\r\n')
    assert_array_equal(table.numbers(["t", "y"]), [[1, 2.5], [2, np.nan], [3, np.nan]])
    assert table.lines == [2, 4, 5]


def test_a_blank_line_in_one_column_is_a_missing_value(tmp_path):
    assert_array_equal(table_of(tmp_path, "y\n1\n\n3\n").numbers(["y"])[:, 0], [1, np.nan, 3])


def test_dates_with_zones_are_compared_in_utc(tmp_path):
    table = table_of(tmp_path, "t\n2024-10-27T02:30+02:00\n2024-10-27T02:00+01:00\n")
    assert np.diff(table.times("t")) == np.timedelta64(30, "m")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no data"),
        ("1,2\n3,4\n", "line 1.*header"),
        ("t;y\n1;2\n", "semicolons"),
        ("t,y\n1,2,5\n", "line 2: 3 cells"),
        ("t,y\n1,2\n2\n", "line 3: 1 cells"),
        ('t,y\n1,"2\n', "not CSV"),
        (b"t,y\n1,\xff\n", "UTF-8"),
        ("t,z\n1,2\n", "no columns named 'y'"),
        ("t,y,y\n1,2,3\n", "2 columns named 'y'"),
        ("t,y\n1,2\n2,1_000\n", "line 3, column 'y'"),
        ('t,y\n1,"1,5"\n', "line 2, column 'y'"),
        ("t,y\n1,1e999\n", "not a finite number"),
        ("t,y\n1,2\n,3\n", "line 3, column 't'.*missing"),
        ("t,y\n2,2\n1,3\n", "line 3, column 't'.*Sort"),
        ("t,y\n1/2/1986,2\n", "not a date"),
        ("t,y\n2023-02-30,2\n", "not a date"),
        ("t,y\n2023-02-01T00:00Z,2\n2023-02-02,2\n", "line 3.*time zone"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(zakai.DataError, match=message):
        table = table_of(tmp_path, text)
        table.numbers(["y"]), table.times("t")


def test_results_keep_every_digit_and_names_stay_text(tmp_path):
    pair = zakai.Gaussian([0, 0], 1)
    signal, sensor = zakai.Map(np.eye(2), pair), zakai.Sensor(np.eye(2), pair)
    model = zakai.Model(pair, signal, sensor, names=['a,"b"', "=1+1"])
    result = zakai.KalmanFilter().run(model, [[1, 2], [0.1, 0.3]], [-2, -1])
    write_csv(result, tmp_path / "out.csv")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    columns = dict(zip(header, np.array(rows, dtype=float).T, strict=True))
    assert_array_equal(columns["time"], [-2, -1])
    assert_array_equal(columns['a,"b"_mean'], result.mean[:, 0])
    assert_allclose(columns["'=1+1_q95"], stats.norm(result.mean, result.sd).ppf(0.95)[:, 1])


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(target) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    check_writable(target)
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "old")
