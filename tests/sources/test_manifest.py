import pytest
from support import assert_expected, write_runs

from xshapley import DesignError, open_runs

CLEAN = "path,co2,ice\n" + "".join(
    f"runs/co2-{a}_ice-{b}.nc,{a},{b}\n" for a in (0, 1) for b in (0, 1)
)


@pytest.fixture
def manifest(tmp_path):
    write_runs(tmp_path / "runs")

    def opened(text, encoding="utf-8"):
        (tmp_path / "runs.csv").write_bytes(text.encode(encoding))
        return open_runs(tmp_path / "runs.csv")

    return opened


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings(manifest, encoding):
    assert list(manifest(CLEAN.replace(",ice", ",glacé"), encoding).factors) == ["co2", "glacé"]


def test_a_code_page_is_not_guessed_silently(manifest):
    with pytest.warns(UserWarning, match="line 1.*Windows-1252"):
        assert list(manifest(CLEAN.replace(",ice", ",glacé"), "cp1252").factors) == ["co2", "glacé"]


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " , ", "   ")),
        "sep=;\n" + CLEAN.replace(",", ";").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "My runs, by path\n,,\n" + CLEAN.replace("\n", "\n,,\n\n"),
        CLEAN.replace("path", " PATH\u00a0").replace("\n", ",,\n"),
        CLEAN.replace(",1", ",TRUE").replace(",0", ",no"),
        CLEAN.replace(",1", ",On").replace(",0", ",0.0"),
        CLEAN.replace("/", "\\"),
        CLEAN.replace("ice\n", "ice,Remarks\n").replace(",1,1", ",1,1,rerun in May"),
        CLEAN.replace("runs/", "# a note\nruns/"),
    ],
)
def test_as_people_save_it(manifest, text):
    assert_expected(manifest(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("path", "file"), "column `path`"),
        (CLEAN.replace(",ice", ",co2"), "more than one column called co2"),
        (CLEAN.replace("nc,1,1", "nc,1,"), "blank in line 5"),
        (CLEAN.replace("nc,1,1", "nc,1,2"), "levels 0, 1, 2.*line 5"),
        (CLEAN.replace("nc,1,1", "nc,1,1,1"), "line 5.*no name"),
        (CLEAN + ",1,1\n", "line 6.*no path"),
        ("path,co2\n", "no runs"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_doubt_gets_a_message(manifest, text, message):
    with pytest.raises(DesignError, match=message):
        manifest(text)
