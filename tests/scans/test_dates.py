import pytest

from recon_core import InputError
from recon_core.scans.dates import days_before


@pytest.mark.parametrize(
    "when",
    [
        *("365", " 365.0 ", "365 days", "365d", "3.65e2", "2023-03-14", "2023/3/14", "20230314"),
        *(
            "14/03/2023",
            "3/14/2023",
            "14.03.2023",
            "14 March 2023",
            "Mar 14th, 2023",
            "14-Mar-2023",
        ),
        *("20230314093000", "202303140930", "20230314093000.125000+0100", "20230314 093000"),
        *("2023-03-14T09:30:00+01:00", "14\u00a0Mar\u00a02023", "Tuesday, March 14, 2023"),
    ],
)
def test_the_usual_spellings_agree(when):
    assert days_before(when, "2024-03-13") == 365


@pytest.mark.parametrize("when", ["2024-03-04", "04.03.2024", "20240304", "4 Mar 2024"])
def test_a_low_day_is_read_where_the_order_is_plain(when):
    assert days_before(when, "2024-03-13") == 9


@pytest.mark.parametrize("year", [1801, 2185, 3021])
def test_anonymised_dates_are_dates(year):
    assert days_before(f"{year}0401", f"{year + 2}0401101500") == 730


@pytest.mark.parametrize(
    ("when", "last", "days"),
    [
        *(("1825", "2024-03-13", 1825), ("2022d", "2024-03-13", 2022)),
        *(("2022", None, 2022), ("3.25", None, 3.25), ("1.2083", None, 1.2083)),
    ],
)
def test_days_that_look_like_a_year_or_a_month(when, last, days):
    assert days_before(when, last) == days


@pytest.mark.parametrize(
    ("when", "last", "cause"),
    [
        ("01/02/2024", "2024-03-13", "ambiguous: it may be 2 January or 1 February"),
        ("2023-01-05", "03-04-2024", "ambiguous"),
        ("14/03/23", "2024-03-13", "neither days"),
        ("March 2023", "2024-03-13", "lacks its day"),
        *(
            (text, "2024-03-13", "lacks its day")
            for text in ("03.2022", "3.2022", "2022", "3/2022")
        ),
        *((text, None, "lacks its day") for text in ("03.2022", "2022.03", "2022-03", "202203")),
        ("2023-01-05", "2024", "lacks its day"),
        ("2023-01-05", "03.2024", "lacks its day"),
        ("01042021", "2024-03-13", "not a date"),
        ("2023-02-30", "2024-03-13", "not a date"),
        ("2023-14-03", "2024-03-13", "not a date"),
        ("1,095", None, "neither days"),
        ("nan", None, "neither days"),
        ("-365", None, "no minus"),
        ("2023-03-14", None, "date of the last scan"),
        ("2025-03-14", "2024-03-13", "after the last scan"),
    ],
)
def test_the_rest_is_refused_with_its_cause(when, last, cause):
    with pytest.raises(InputError, match=cause):
        days_before(when, last)
