import pytest

from xshapley.cf.units import has_arbitrary_zero, is_temperature, same_unit


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("m/s", "m s-1", True),
        ("m s**-1", "meters per second", True),
        ("W/m2", "W m^-2", True),
        ("kg/(m2 s)", "kg.m-2.s-1", True),
        ("W m⁻²", "W/m**2", True),
        ("degrees C", "degC", True),
        ("mb", "hPa", True),
        ("PSS-78", "g/kg", True),
        ("kgm-2s-1", "kg m-2 s-1", True),
        ("(0 - 1)", None, True),
        ("µm", "micron", True),
        ("Sv", "1e6 m3/s", True),
        ("gC/m2/s", "gC m-2 s-1", True),
        ("KG M-2 S-1", "kg/m2/s", True),
        ("mm H2O/s", "mm s-1", True),
        ("S/m", "s/m", False),
        ("gC m-2", "gN m-2", False),
        ("s", "Hz", False),
        ("Pa", "hPa", False),
        ("mm/day", "mm/s", False),
        ("1e-3", "1", False),
        ("%", "1", False),
        ("Mm", "mm", False),
        ("m2", "m-2", False),
        ("kg/m2 s", "kg/m2/s", False),
    ],
)
def test_units(first, second, same):
    assert same_unit(first, second) is same


@pytest.mark.parametrize(
    ("units", "temperature", "arbitrary"),
    [
        ("K", True, False),
        ("°C", True, True),
        ("deg_F", True, True),
        ("degC/day", True, False),
        ("km", False, False),
        (None, False, False),
    ],
)
def test_temperatures(units, temperature, arbitrary):
    assert (is_temperature(units), has_arbitrary_zero(units)) == (temperature, arbitrary)
