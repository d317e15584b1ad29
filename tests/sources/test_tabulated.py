"""Tables that hold the values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xshapley import DesignError, open_runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CLEAN = "co2,ice,tas (K)\n0,0,10.5\n1,0,12.5\n0,1,9.5\n1,1,12.5\n"
MODELS = "Model,co2,tas\nA,0,1\nA,1,3\nB,0,2\nB,1,n/a\nC,1,7\nC,0,3\nC,1,9\n"


@pytest.fixture
def opened(here):
    def open_text(text, variables="tas", **keywords):
        (here / "table.csv").write_text(text, "utf-8-sig")
        return open_runs("table.csv", variables=variables, **keywords)

    return open_text


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(" (K)\n", "\n-,on or off,(K)\n"),
        "tas, by run\n" + CLEAN.replace("tas", " TAS"),
        "notes," + CLEAN.replace("\n", "\nsee log,").removesuffix("see log,"),
    ],
)
def test_a_row_is_a_run(opened, text):
    phi = opened(text).shapley.attribute()["tas"]
    assert_allclose(phi, [2.5, -0.5])
    assert phi.attrs["units"] == "K"


def test_a_dataframe_with_its_factors_in_the_index():
    frame = pd.DataFrame({"co2": [280, 560], "a": [1.234, 2.468], "b": ["0,5", "1,125"]})
    kept = frame.copy()
    runs = open_runs(frame.set_index("co2"), variables=["a", "b"], levels={"co2": (280, 560)})
    assert runs["a"].values.tolist() == [1.234, 2.468]
    assert runs["b"].values.tolist() == [0.5, 1.125]
    assert frame.equals(kept)


def test_members_and_years(opened):
    rows = [
        f"{y},{m},{c},{y - 2000 + m + 10 * c}" for y in (2001, 2000) for m in (1, 2) for c in (0, 1)
    ]
    runs = opened("\n".join(["Year,member,co2,tas", *rows]))
    assert runs["member"].values.tolist() == ["1", "2", "1", "2"]
    assert_array_equal(runs["tas"], [[1, 2], [2, 3], [11, 12], [12, 13]])


def test_a_model_with_no_value_is_left_out_by_name(opened):
    with pytest.warns(UserWarning) as caught:
        runs = opened(MODELS, by="model")
    assert "co2 of B (line 5 of table.csv)" in str(caught[0].message)
    assert "model 'B' is left out" in str(caught[1].message)
    assert_array_equal(runs["tas"], [[1, 3], [3, 7], [np.nan, 9]])


def test_a_missing_value_makes_the_answers_that_need_it_missing(opened):
    with pytest.warns(UserWarning, match="no values.*line 5"):
        runs = opened(CLEAN.replace("1,1,12.5", "1,1,n/a"))
    assert runs.shapley.attribute()["tas"].isnull().all()
    assert_allclose(runs.shapley.attribute("one-at-a-time")["tas"], [2, -1])


def test_names_of_runs_and_other_variables_are_no_factors(opened):
    text = "run,co2,ice,tas,pr\nS0,0,0,1,0\nS1,1,0,2,0.3\nS2,1,1,4,0.7\n"
    with pytest.warns(UserWarning, match="left out: 'run', 'pr'"):
        assert list(opened(text).factors) == ["co2", "ice"]


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (CLEAN.replace("9.5", "9.5*"), {}, r"'9.5\*' in line 4"),
        ("tas,co2\n1,0\n#DIV/0!,1\n", {}, "'#DIV/0!' in line 3"),
        ("co2,tas\n0,failed\n1,2\n", {}, "'failed' in line 2"),
        (CLEAN, {"variables": None}, "column `path`(?s:.*)variables="),
        (CLEAN, {"variables": ["tas", "pr"]}, "no column 'pr'"),
        ("a,b,c,tas\n1,0,0,1\n0,1,0,2\n0,0,l,3\n1,1,1,4\n", {}, "'c' has the levels.*line 4"),
        ("co2,ice,tas\n280,0,1\n560,0,2\n280,1,3\n560,1,4\n", {}, "levels 280, 560"),
        (MODELS, {}, "'Model' has the levels.*by="),
        ("member,co2,tas\na,0,1\na,1,2\na,1,3\n", {}, "line 3 and line 4.*same run"),
    ],
)
def test_doubt_gets_a_message(opened, text, keywords, message):
    with pytest.raises(DesignError, match=message):
        opened(text, **keywords)


def test_the_mean_of_the_models_is_not_one_more_model(opened):
    text = "model,co2,tas\nA,1,1\nB,1,3\nMulti-model mean,1,2\n"
    with pytest.warns(UserWarning, match="sum up other runs: co2 of Multi-model mean"):
        assert opened(text, by="model", control=0)["model"].values.tolist() == ["A", "B"]
