import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from xshapley import DesignError
from xshapley.sources import numerals

pytestmark = pytest.mark.filterwarnings("error")


def parse(cells, separator=",", others=()):
    places = {f"line {number}": cell for number, cell in enumerate(cells, 2)}
    return numerals.parse(places, "the column", [*cells, *others], separator)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.5", "-2", "+3e2", ".5", "1.0D-3", "7."], [1.5, -2, 300, 0.5, 0.001, 7]),
        (["1,5", "\u22122,25", "1,5E-3", "288,125"], [1.5, -2.25, 0.0015, 288.125]),
        (["288.125", "289.250"], [288.125, 289.25]),
        (["1,234.5", "1 234.5", "1'234.5", "1,234,567"], [1234.5, 1234.5, 1234.5, 1234567]),
        (["1.234,5", "1\u202f234,5", "1.234.567"], [1234.5, 1234.5, 1234567]),
        (["1.5", "2,5"], [1.5, 2.5]),
        (["n/a", "", "NA", "\u2013", "#N/A", "NaN", "1"], [*[np.nan] * 6, 1]),
        (["-999", "-1200"], [-999, -1200]),
    ],
)
def test_spellings(cells, values):
    assert_array_equal(parse(cells), values)


@pytest.mark.parametrize("cell", ["1.2 K", "12%", "1.2.3", "1,23,4", "1 2", "(3)", "inf", "1_0"])
def test_text_names_its_row(cell):
    with pytest.raises(DesignError, match=r"in line 3\. Write a plain number"):
        parse(["1", cell])


@pytest.mark.parametrize(
    ("cells", "separator", "others", "first"),
    [
        (["1,234", "987.5"], ",", [], 1234),
        (["1.234", "987"], ";", ["0,5"], 1234),
        (["288,125", "289,250"], ";", [], 288.125),
    ],
)
def test_a_likely_reading_is_announced(cells, separator, others, first):
    with pytest.warns(UserWarning, match=f"line 2.*are read as {first}"):
        assert parse(cells, separator, others)[0] == first


@pytest.mark.parametrize("cells", [["1,234", "987"], ["1.234", "0.5", "0,5"]])
def test_an_even_doubt_is_refused(cells):
    with pytest.raises(DesignError, match=r"line 2.*could be"):
        parse(cells)


def test_a_customary_fill_value_is_missing():
    with pytest.warns(UserWarning, match="-999 in line 3"):
        assert_array_equal(parse(["288.5", "-999"]), [288.5, np.nan])


@given(
    st.lists(st.integers(-(10**8), 10**8), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([(".", "", ","), (".", ",", ","), (",", "", ";"), (",", ".", ";")]),
)
def test_no_convention_is_misread_in_silence(integers, places, convention):
    decimal, thousands, separator = convention
    values = [round(integer / 10**places, places) for integer in integers]
    marks = str.maketrans({".": decimal, ",": thousands})
    cells = [f"{value:,.{places}f}".translate(marks) for value in values]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            read = parse(cells, separator).tolist()
        except DesignError as error:
            assert "could be" in str(error)
            return
    assert read == values or caught


@given(st.floats(allow_nan=False, allow_infinity=False) | st.just(1.234))
def test_a_float_survives_being_spelled(value):
    assert set(numerals.readings(numerals.spelled(value)).values()) == {value}
