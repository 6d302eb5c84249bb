"""Times in every spelling, against the standard library's writing of them."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geocache import InputError
from geocache.inputs.times import TimeReader

START = datetime(2020, 2, 27, 0, 27, 24, tzinfo=UTC)
GAPS = [0, 61, 43_200, 3 * 86_400 + 5, 20 * 86_400 + 50_007, 400 * 86_400 + 11]
MOMENTS = [START + timedelta(seconds=gap) for gap in GAPS]
FORMATS = [
    *("%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M:%S.%f", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%S%z"),
    *("%Y%m%d %H:%M:%S", "%Y-%m-%d_%H-%M-%S", "%Y-%m-%d %H:%M:%S,000 UTC", "%Y%m%d%H%M%S000"),
    *("%d.%m.%Y %H:%M:%S", "%d.%m.%y, %H.%M.%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"),
    *("[%d/%b/%Y:%H:%M:%S %z]", "%d-%b-%y %H:%M:%S", "%a, %d %b %Y %H:%M:%S GMT"),
    *("%A, %B %d, %Y at %I:%M:%S %p", "%a %b %d %H:%M:%S %Y", "%a %b %d %H:%M:%S %z %Y"),
    *("%a %b %d %Y %H:%M:%S GMT%z (Some Time)", "%Y年%m月%d日 %H:%M:%S"),
]


def read(cells, title="time", **settings):
    reader = TimeReader(lambda row: f"t.csv, line {row + 1}", "demand", **settings)
    return reader.read(pyarrow.chunked_array([list(map(str, cells))]), title)


@pytest.mark.parametrize("form", FORMATS)
def test_spellings(form):
    assert read(moment.strftime(form) for moment in MOMENTS).seconds.tolist() == GAPS


@given(
    moments=st.lists(st.datetimes(datetime(1971, 1, 1), datetime(2060, 1, 1)), min_size=1),
    form=st.sampled_from([form for form in FORMATS if "%z" in form]),
    quarters=st.integers(-48, 48),
)
def test_each_value_has_its_own_offset(moments, form, quarters):
    zones = [UTC, timezone(timedelta(minutes=15 * quarters))]
    moments = [each.replace(microsecond=0, tzinfo=zones[i % 2]) for i, each in enumerate(moments)]
    expected = [(moment - min(moments)).total_seconds() for moment in moments]
    assert read(moment.strftime(form) for moment in moments).seconds.tolist() == expected


@pytest.mark.parametrize(
    ("cells", "title", "settings", "seconds"),
    [
        *(([16 * 10 ** (8 + n), 16 * 10 ** (8 + n) + 10**n], "t", {}, 1) for n in (0, 3, 6, 9)),
        ([1_600_000_000_000_000_001, 1_600_000_000_000_000_003], "t", {}, 2e-9),
        ([128166372003061629, 128166372013061629], "t", {}, 1),
        ([5, 505], "timestamp (ms)", {}, 0.5),
        ([5, 7], "timeMinutes", {}, 120),
        ([1_600_000_000_000, 1_600_000_001_000], "time_ms", {"time_scale": 0.001}, 1),
        ([20220430, 20220501], "date", {}, 86_400),
        ([20220411, 20220412], "time (s)", {}, 1),
        ([44087, 44089], "date", {}, 2 * 86_400),
        ([44087.519028, 44087.519039, 44087.51919, 44087.519722], "time", {}, 60),
        (["01/02/2020", "02/02/2020"], "t", {"date_order": "day-first"}, 86_400),
        (["01/02/2020", "02/02/2020"], "t", {"date_order": "month-first"}, 31 * 86_400),
        (["1/2/2020 9:00", "1/2/2020 9:01"], "t", {}, 60),
        (["2020-03-29 01:59 CET", "2020-03-29 03:00 CEST"], "t", {}, 60),
        (["28. Februar 2021", "1. März 2021"], "t", {}, 86_400),
        (["2020-01-01", "2020-01-02"], "t", {"time_scale": 0.5}, 43_200),
    ],
)
def test_units_and_orders(cells, title, settings, seconds):
    times = read(cells, title, **settings)
    assert (times.seconds[-1], times.doubt) == (pytest.approx(seconds, rel=1e-12), None)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2020", "02/02/2020"], "line 1.*day or the month first.*demand.date_order"),
        (["20-09-13", "20-09-14"], "year first or last"),
    ],
)
def test_unclear_dates_are_asked_about(cells, message):
    with pytest.raises(InputError, match=message):
        read(cells)


def test_days_that_do_not_exist_are_not_read():
    cells = ["2021-02-28", "2021-02-29", "2021-13-01", "2021-03-01 25:00", "12:00", "2021-03-01"]
    assert np.isnan(read(cells).seconds).tolist() == [False, True, True, True, True, False]


def test_doubts():
    assert "midnight" in read(["23:59:00", "00:01:00"]).doubt
    assert "milliseconds since" in read([1.6e12, 1.7e12], time_scale=0.5).doubt
    assert "line 3 has the time 16000," in read([1_600_000_000, 1_600_000_001, 16_000]).doubt
