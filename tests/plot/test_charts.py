import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from plot.looking import (
    AREAS,
    COORDS,
    LATS,
    LONS,
    bumpy,
    drawn,
    marked,
    panels,
    result,
    titles,
    words,
)
from scipy import stats
from support import curved, experiment, names, table

import xshapley
from xshapley.analysis.area_means import area_mean


def test_bars_regions_and_waterfalls():
    fields = np.ones((2, 18, 36)) * [[[2]], [[-0.5]]]
    fields[0][:, (LONS <= 20) | (LONS >= 340)] = 5
    phi = result(fields)
    for region in [(-20, 20, -30, 30), (340, 20, 0, 90), (phi.lon <= 20) & (phi.lat > 0)]:
        bars = phi.shapley.plot.bars("tas", region=region, waterfall=True).axes[0].patches
        assert_allclose(
            [(bar.get_x(), bar.get_width()) for bar in bars], [(0, 5), (5, -0.5), (0, 4.5)]
        )
    est = xshapley.sample(curved, names(6), method="paired", permutations=8, seed=0)
    whiskers = np.array(est.shapley.plot().axes[0].collections[0].get_segments())[..., 0]
    assert_allclose(whiskers, est.shapley.confidence_interval()["value"])
    bounded = result(fields, tas_stderr=fields**2, tas_dof=fields**2 + 5).shapley.plot.bars()
    assert "upper bound" in bounded.axes[0].get_xlabel()


def test_regional_means_get_a_group_of_bars_with_their_true_errors():
    fields = bumpy(12) + np.tile([0, 2, -1, 3], 3)[:, None, None]
    runs = experiment(fields, np.tile(table(2), (3, 1)), dims=["lat", "lon"]).assign_coords(COORDS)
    means = area_mean(runs, {"globe": None, "north": (-180, 180, 60, 90)})
    figure = means.shapley.estimate("member", total=True).shapley.plot.bars(waterfall=True)
    ax = figure.axes[0]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["globe", "north"]
    bars = np.reshape([(bar.get_x(), bar.get_width()) for bar in ax.patches], (2, 3, 2))
    whiskers = np.array(ax.collections[0].get_segments())[..., 0].reshape(2, 3, 2)
    for index, weights in enumerate([AREAS, AREAS * (LATS > 60)[:, None]]):
        members = ((fields * weights).sum((1, 2)) / weights.sum()).reshape(3, 4)
        off, a, b, on = members.mean(0)
        first, total = (a - off + on - b) / 2, on - off
        assert_allclose(bars[index], [(0, first), (first, total - first), (0, total)])
        assert_allclose(whiskers[index].mean(1), [first, total, total])
        # However the runs' variances are pooled, t has from 2 to 8 degrees of freedom.
        error = np.sqrt(members.var(0, ddof=1).mean() * 2 / 3)
        ratio = np.ptp(whiskers[index, 2]) / 2 / error
        assert 0.5 * stats.t.ppf(0.975, 8) < ratio < 1.5 * stats.t.ppf(0.975, 2)
    intervals = means.shapley.estimate("member", total=True).shapley.confidence_interval()["y"]
    assert_allclose(np.ptp(whiskers, axis=2), intervals.diff("bound").squeeze().T)
    assert "upper bound" not in words(figure) and "Area mean" in words(figure)


def test_an_extent_is_not_taken_for_a_region():
    with pytest.raises(ValueError, match="region="):
        result(bumpy()).shapley.plot.bars(extent=(0, 90, 0, 45))


def test_lines_sections_and_zonal_means():
    phi = result(bumpy())
    lines = phi.shapley.plot.zonal("tas").axes[0].lines
    assert_allclose(lines[1].get_xydata(), np.c_[LATS, bumpy()[1].mean(1)])
    levels = xr.DataArray([1e5, 5e4, 1e4], dims="plev", attrs={"units": "Pa"})
    deep = phi * xr.DataArray([1, 2, 3], {"plev": levels})
    ax = panels(deep.shapley.plot.zonal("tas"))[0]
    assert_allclose(drawn(ax).get_array(), np.outer([3, 2, 1], bumpy()[0].mean(1)[::-1]))
    assert ax.yaxis_inverted() and ax.get_yscale() == "log" and "hPa" in ax.get_ylabel()
    time = xr.date_range("0100", periods=4, freq="YS", calendar="360_day")
    series = xr.DataArray(bumpy()[:, 0, :4], {"factors": ["a", "b"], "time": time})
    assert_allclose(series.shapley.plot().axes[0].lines[0].get_xydata(), np.c_[100:104, series[0]])
    for draw in (deep.shapley.plot, deep.shapley.plot.bars, deep.shapley.plot.dominant):
        with pytest.raises(ValueError, match=r'plev.*\.mean\("plev"\).*\.sel\(plev=100000'):
            draw("tas")


def test_each_model_gets_a_panel_of_lines_on_one_scale():
    values = bumpy()[:, :2, :5] * [[1], [10]]
    coords = {"factors": ["a", "b"], "model": ["M", "N"], "year": np.arange(1850, 1855)}
    figure = xr.DataArray(values, coords).shapley.plot()
    assert titles(figure) == ["(a) M", "(b) N"]
    first, second = figure.axes
    assert_allclose(second.lines[2].get_ydata(), values[:, 1].sum(0))
    low, high = first.get_ylim()
    assert (low, high) == second.get_ylim() and low < values.min() < values.max() < high


def test_a_short_series_is_counted_in_days():
    time = xr.date_range("2001-03-01", periods=5, freq="D")
    ax = xr.DataArray(np.ones((1, 5)), {"factors": ["a"], "time": time}).shapley.plot().axes[0]
    assert_allclose(ax.lines[0].get_xdata(), np.arange(5))
    assert ax.get_xlabel() == "Days since 2001-03-01"


def test_a_climatology_is_joined_in_order_of_time_and_labelled_by_month():
    december_last = np.roll(30.0 * np.arange(12) - 15, -1)
    time = ("time", december_last, {"units": "days since 1900-01-01", "calendar": "360_day"})
    months = xr.DataArray(
        [np.arange(1.0, 13)], {"factors": ["a"], "time": time}, ("factors", "time")
    )
    ax = months.shapley.plot().axes[0]
    x, y = ax.lines[0].get_data()
    assert y.tolist() == [12, *range(1, 12)]
    assert [ax.xaxis.get_major_formatter()(place) for place in x[:2]] == ["Dec", "Jan"]


def test_vmin_and_vmax_bound_the_axis_of_a_chart():
    phi = result(bumpy())
    assert phi.shapley.plot.zonal(vmin=0, vmax=3, lw=2).axes[0].get_ylim() == (0, 3)
    low, high = phi.isel(lat=0, lon=0).shapley.plot(vmin=-9).axes[0].get_xlim()
    assert low == -9 and high > bumpy()[0, 0, 0]


def test_a_lazy_estimate_by_model_gets_a_group_of_bars_for_each():
    noise = np.random.default_rng(0).normal(size=(12, 2))
    values = 0.01 * noise + np.tile([0, 2, -1, 1], 3)[:, None] * [1, 10]
    runs = experiment(values, np.tile(table(2), (3, 1)), dims=["model"]).chunk()
    est = runs.assign_coords(model=["M", "N"]).shapley.estimate("member", total=True)
    ax = est.shapley.plot().axes[0]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["M", "N"]
    assert_allclose([bar.get_width() for bar in ax.patches], [2, -1, 1, 20, -10, 10], atol=0.05)


@pytest.mark.filterwarnings("error::UserWarning")
def test_running_estimates_from_a_first_path_that_has_no_error():
    est = xshapley.sample(curved, names(3), method="permutation", permutations=6, seed=0)
    history = est.shapley.convergence()
    assert history["value_dof"][0] == 0
    lower = history.shapley.confidence_interval()["value"].sel(bound="lower")
    assert lower[0].isnull().all() and lower[-1].notnull().all()
    assert len(est.shapley.plot.convergence().axes[0].collections) == 3


def test_convergence():
    est = xshapley.sample(curved, names(9), budget=60, seed=0)
    ax = est.shapley.plot.convergence(factors=["f2"]).axes[0]
    assert_allclose(ax.lines[0].get_xydata()[-1], [60, est["value"][2]])


@pytest.mark.parametrize("verb", ["interactions", "dividends"])
def test_synergy_puts_each_pair_under_its_factors(verb):
    a, b, c = table(3).T
    runs = experiment(5.0 * a + 1 * a * b + 2 * a * c - 3 * b * c, factors=["a", "x+y", "c"])
    ax = xshapley.plot.synergy(getattr(runs.shapley, verb)()).axes[0]
    assert drawn(ax).get_array().tolist() == [[1, None], [2, -3]]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["a", "x+y"]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["x+y", "c"]
    assert [text.get_text() for text in ax.texts] == ["+1.00", "+2.00", "\N{MINUS SIGN}3.00"]
    with pytest.raises(ValueError, match="interactions"):
        xshapley.plot.synergy(runs.shapley.attribute())


def test_synergy_hatches_a_pair_within_its_error():
    pairs = {"coalition": ["a+b", "a+c", "b+c"], "order": ("coalition", [2, 2, 2])}
    errors = ("coalition", [1.0, 1, 1], {"shapley_dof": 50})
    est = xr.Dataset({"y": ("coalition", [9.0, 1, -9]), "y_stderr": errors}, pairs)
    (hatch,) = marked(xshapley.plot.synergy(est).axes[0], "not significant")
    assert hatch.get_path().contains_points([(0, 0), (0, 1), (1, 1)]).tolist() == [0, 1, 0]
