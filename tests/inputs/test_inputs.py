"""Popularity files."""

import pytest
from support import scenario

import geocache
from geocache import InputError


@pytest.mark.parametrize(
    "text",
    [
        "file,weight\na,1\nb,6\nc,0\nd,3\n",
        "Views in May\nName;Popularity\na;0,1\nb;0,6\nc;0\nd;0,3\n",
        "10\n60\n0\n30\n",
    ],
)
def test_popularity_tables_in_any_order(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    study = scenario(
        stations={"layout": "separate", "capacity": 2},
        library__popularity=tmp_path / "p.csv",
        policy__name="most-popular",
        run__duration=200,
    )
    result = geocache.run(study)
    assert result.plan_table.file.tolist() == [1, 3]
    assert result.theory["miss_probability"] == pytest.approx(0.1)
    assert result.simulated["miss_probability"].mean == pytest.approx(0.1, abs=4 * 0.3 / 447)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,weight\na,1\nb,-1\n", "line 3: the weight must be"),
        ("file,weight\na,1\nb,\n", "line 3: the weight must be"),
        ("file,weight,size\na,1,0\n", "line 2: the size must be above 0"),
        ("file,weight\na,1\nb,2\nTotal,3\n", "line 4: a total is not a file"),
        ("file,weight\na,0\n", "no file with a weight above 0"),
        ("file,weight\n", "no file with a weight above 0"),
        ("a,b\n1,2\n", "no column of weights"),
        ("file;weight\na;1,234\nb;30\n", "line 2.*thousands"),
    ],
)
def test_bad_popularity_tables(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=f"p.csv.*{message}"):
        geocache.analyze(scenario(library__popularity=tmp_path / "p.csv"))
