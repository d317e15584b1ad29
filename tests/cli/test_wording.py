import pytest

from xshapley.cli.wording import in_flags


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ('Pass time="mean" or time="common".', "Pass --time mean or --time common."),
        ("Give calendar=, or variables=.", "Give --calendar, or --var."),
        ("(or period=-30)", "(or --period -30)"),
        ('Try units={"pr": "mm/day"}', "Try --units pr=mm/day"),
        ('as levels={"co2": (560, [1120, 1103])}.', "as --levels 'co2=560,1120|1103'."),
        ("pass paired=True or paired=False", "pass --paired or --no-paired"),
        ('replicates=("member", "time")', "--replicates member,time"),
        ("or call .shapley.estimate() for", "or use `xshapley estimate` for"),
        (
            'runs.shapley.estimate("time", total=True)',
            "`xshapley estimate --replicates time --total`",
        ),
    ],
)
def test_keywords_become_flags(python, shell):
    assert in_flags(python) == shell


@pytest.mark.parametrize(
    "text",
    [
        "runs/time=1/a.nc is empty",
        "time=1.nc is empty",
        "the factor co2=280",
        "season=DJF",
        "as in .isel(time=0)",
    ],
)
def test_names_stay_as_they_are(text):
    assert in_flags(text) == text
