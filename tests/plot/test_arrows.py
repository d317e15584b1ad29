import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from plot.looking import LATS, bumpy, ccrs, drawn, panels, result, value_at, words
from support import LAT, LON

from xshapley.experiment.results import factor_coords

quivers = pytest.importorskip("matplotlib.quiver")
Quiver, QuiverKey = quivers.Quiver, quivers.QuiverKey
ONE = np.ones((18, 36))


def test_arrows_point_the_right_way_over_their_share_of_the_total():
    zero, one = np.zeros((18, 36)), np.ones((18, 36))
    phi = result(np.array([3 * one, zero]), va=np.array([zero, 4 * one]))
    figure = phi.shapley.plot(("tas", "va"), projection=ccrs.Orthographic(0, 90))
    east, north, total = panels(figure)
    for ax, across, outward, along in [(east, 3, 0, 1.8), (north, 0, -4, 3.2), (total, 3, -4, 5)]:
        quiver = drawn(ax, Quiver)
        x, y = np.array([quiver.X, quiver.Y]) / np.hypot(quiver.X, quiver.Y)
        assert 100 < len(x) < 400
        if ax is not total:  # the projection bends a diagonal, but no parallel or meridian
            assert_allclose(quiver.V * x - quiver.U * y, across, atol=0.01)
            assert_allclose(quiver.U * x + quiver.V * y, outward, atol=0.01)
        assert_allclose(np.hypot(quiver.U, quiver.V), np.hypot(across, outward))
        assert value_at(ax, 45, 0) == pytest.approx(along)
    assert len({drawn(ax, Quiver).scale for ax in panels(figure)}) == 1
    assert "scale differs" not in words(figure)


def test_a_dwarfed_factor_gets_its_own_scale_and_a_key_that_is_true():
    figure = result(np.array([10 * ONE, 0.1 * ONE]), va=np.zeros((2, 18, 36))).shapley.plot(
        ("tas", "va")
    )
    large, small, _ = panels(figure)
    lengths = [
        np.hypot(q.U, q.V).mean() / q.scale for q in (drawn(large, Quiver), drawn(small, Quiver))
    ]
    assert lengths[1] == pytest.approx(lengths[0], rel=0.05)
    keys = [drawn(ax, QuiverKey) for ax in (large, small)]
    assert [(key.U, key.label) for key in keys] == [(10, "10 K"), (0.1, "0.1 K")]
    assert "scale differs" in words(figure)


def test_arrows_that_are_not_significant_are_grey():
    u = np.where(LATS[:, None] > 0, 9, 0.1) * ONE[None]
    errors = {"tas_stderr": 1, "tas_dof": 30, "va_stderr": 1, "va_dof": 30, "va": 0}
    est = result(u, "a", **{name: value * ONE[None] for name, value in errors.items()})
    quiver = drawn(panels(est.shapley.plot(("tas", "va")))[0], Quiver)
    assert ((quiver.get_facecolor()[:, 0] == 0) == (quiver.Y > 0)).all()


@pytest.mark.parametrize(("name", "angle"), [("x_wind", 30), ("eastward_wind", 0)])
def test_only_winds_along_the_grid_are_turned(name, angle):
    x, y = np.meshgrid(np.arange(8.0), np.arange(6.0))
    turned = 0.1 * (x + 1j * y) * np.exp(1j * np.radians(30))
    dims = ("y", "x")
    wind = {"u": (dims, 1 + 0 * x, {"shapley_difference_of": name}), "v": (dims, 0 * x)}
    phi = xr.Dataset(wind, {"lat": (dims, turned.imag, LAT), "lon": (dims, turned.real, LON)})
    quiver = drawn(phi.shapley.plot(("u", "v"), projection=ccrs.Mercator()).axes[0], Quiver)
    assert_allclose(np.degrees(np.arctan2(quiver.V, quiver.U)), angle, atol=0.5)


def test_components_in_different_units_make_no_vector():
    phi = result(bumpy(), va=bumpy())
    phi["tas"].attrs["units"], phi["va"].attrs["units"] = "m s-1", "cm s-1"
    with pytest.raises(ValueError, match="one unit"):
        phi.shapley.plot(("tas", "va"))


def test_along_total_sums_to_the_length():
    phi = result(bumpy(), va=bumpy()[::-1] ** 2)
    phi["tas"][:, 0, 0] = phi["va"][:, 0, 0] = 0
    total = phi.sum("factors")
    assert_allclose(
        phi.shapley.along_total("tas", "va").sum("factors"), np.hypot(total["tas"], total["va"])
    )


def test_along_total_does_not_count_a_total_entry_twice():
    parts = {"u": ("factors", [3.0, 0, 3]), "v": ("factors", [0.0, 4, 4])}
    phi = xr.Dataset(parts, factor_coords(("a", "b"), total=True))
    assert_allclose(phi.shapley.along_total("u", "v"), [1.8, 3.2, 5])
