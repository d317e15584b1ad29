import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from plot.looking import bumpy, drawn, panels, plt, result

from xshapley.plot import colours, lettering, levels


def mesh(fields, **options):
    return drawn(
        result(fields, "a").isel(factors=0).shapley.plot(coastlines=False, **options).axes[0]
    )


@given(st.floats(1e-20, 1e20))
def test_default_boundaries_are_round_even_and_centred(size):
    bounds = levels.boundaries(size)
    step = bounds[len(bounds) // 2 + 1]
    assert float(f"{step:e}".split("e")[0]) in (1, 2, 5)
    assert_allclose(bounds, step * (np.arange(len(bounds)) - len(bounds) // 2))
    assert 9 <= len(bounds) <= 21 and 0.9 * size < bounds[-1] < 1.26 * size


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [
        ({"vmax": 7}, -7, 7),
        ({"vmin": -3}, -3, 3),
        ({"vmin": 0}, 0, 2.5),
        ({"vmax": 0}, -2.5, 0),
        ({"vmin": -0.37, "vmax": 4.1}, -0.37, 4.1),
        ({"vmin": 1, "vmax": 2, "levels": 4}, 1, 2),
        ({"levels": [-5, 0, 1, 9], "vmax": 3}, -5, 3),
    ],
)
def test_limits_are_obeyed(options, low, high):
    assert mesh(bumpy(1), **options).get_clim() == (low, high)


def test_a_lopsided_scale_still_changes_colour_at_zero():
    lopsided = mesh(bumpy(1), vmin=-1, vmax=6)
    (red, _, blue, _), (warm_red, _, warm_blue, _) = lopsided.to_rgba(np.array([-0.1, 0.1]))
    assert blue > red and warm_red > warm_blue


def test_ticks_are_boundaries_and_ends_point_where_values_run_over():
    bar = mesh(bumpy(1).clip(-1, 9), levels=[-1, 0, 0.5, 2], cmap="PiYG").colorbar
    assert bar.extend == "max" and bar.get_ticks().tolist() == [-1, 0, 0.5, 2]
    assert len(mesh(bumpy(1), levels=9).norm.boundaries) == 9


def test_a_power_of_ten_goes_from_the_ticks_to_the_label():
    bar = mesh(1e-5 * bumpy(1), levels=[-2e-5, 0, 2e-5]).colorbar
    assert [tick.get_text() for tick in bar.ax.get_xticklabels()][1:] == ["0", "2"]
    assert bar.ax.get_xlabel().split() == ["tas", "(10⁻⁵", "K)"]


def test_one_outlier_sets_no_scale_and_panels_may_have_their_own():
    fields = bumpy() * [[[1]], [[0.01]]]
    fields[0, 0, 0] = 1e6
    for shared, second in [(True, 2.5), (False, 0.025)]:
        axes = panels(result(fields).shapley.plot(shared_scale=shared))
        assert [drawn(ax).norm.vmax for ax in axes] == [2.5, second, 2.5]


def test_the_scale_goes_by_area_and_yields_to_the_factors():
    fields = np.ones((2, 18, 36))
    fields[0, 0] = 50  # a polar row: 6% of the cells, but under 1% of the area
    fields[:, 4] = 2  # 6% of the area, where the total is 4
    first = drawn(panels(result(fields).shapley.plot())[0])
    assert first.get_clim() == (-2, 2) and drawn(first.axes.figure.axes[2]).colorbar.extend == "max"


@given(st.floats(1e-9, 1e9), st.integers(1, 5))
def test_labels_are_thinned_alike_on_both_sides_of_zero(size, stride):
    bounds = levels.boundaries(size)
    kept = np.flatnonzero(levels.thinned(bounds, stride))
    assert 0 in bounds[kept] and (np.diff(kept) >= stride).all()
    assert_allclose(bounds[kept], -bounds[kept][::-1])


def test_levels_divide_the_callers_norm():
    bounds = mesh(bumpy(1), norm=plt.Normalize(-1, 3), levels=5).norm.boundaries
    assert bounds.tolist() == [-1, 0, 1, 2, 3]


@pytest.mark.parametrize(
    ("name", "attrs", "expected"),
    [
        ("x", {"shapley_difference_of": "precipitation_flux"}, "BrBG"),
        ("precip_mm_srf", {}, "BrBG"),
        ("RAINNC", {}, "BrBG"),
        ("x", {"units": "mm/day"}, "BrBG"),
        ("x", {"shapley_difference_of": "sea_ice_surface_temperature"}, "RdBu_r"),
        ("siconc", {}, "RdBu"),
        ("ua", {}, "PuOr_r"),
        ("price", {}, "RdBu_r"),
    ],
)
def test_colours_suit_the_quantity(name, attrs, expected):
    assert colours.for_quantity(xr.DataArray(0, name=name, attrs=attrs)).name == expected


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        ("W/m2", "W/m²"),
        ("m^2 s^-2", "m² s⁻²"),
        ("degC", "°C"),
        ("degrees_north", "°N"),
        ("Gt CO2 yr-1", "Gt CO2 yr⁻¹"),
        ("1e-3", "10⁻³"),
        ("1", ""),
    ],
)
def test_units_are_typeset(units, expected):
    assert lettering.typeset(units) == expected


@given(st.text("ab _+-W", max_size=60), st.integers(20, 100))
def test_wrapping_keeps_every_letter_within_the_room(text, room):
    wrapped = lettering.wrapped(text, room)
    assert "".join(wrapped.split()) == "".join(text.split())
    assert lettering.width(wrapped) <= room
