import csv
import datetime

import numpy as np
import pytest

import ctmc_va as cv
from tests.cases import sample

PLAIN = 'Date,"1 Mo","6 Mo","2 Yr","10 Yr"\n03/14/2024,5.5,5.25,4.5,4\n03/01/2024,5,5,5,5\n'
LATEST = cv.Curve.from_par_yields([1 / 12, 0.5, 2, 10], [0.055, 0.0525, 0.045, 0.04])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "yields.csv").write_text(content, encoding="utf-8")
        return cv.read_curve(tmp_path / "yields.csv", **options)

    return read


def test_bills_earn_simple_interest(read):
    assert read(PLAIN).discount([1 / 12, 0.5]) == pytest.approx([1 / (1 + 0.055 / 12), 1 / 1.02625])


@pytest.mark.parametrize(
    "date",
    ["2024-03-01", "1 Mar 2024", datetime.date(2024, 3, 1), datetime.datetime(2024, 3, 1, 9)],
)
def test_an_earlier_date(read, date):
    assert read(PLAIN, date=date).yields == (0.05,) * 4


@pytest.mark.parametrize(
    ("later", "earlier"),
    [
        ("3/14/24", "3/1/24"),
        ("14/03/2024", "01/03/2024"),
        ("14.03.2024", "01.03.2024"),
        ("2024-03-14 00:00:00", "2024-03-01T00:00:00"),
        ("14-Mar-24", "1-Mar-24"),
        ('"March 14th, 2024"', '"March 1st, 2024"'),
        ("20240314", "20240301"),
        ("45365", "45352"),
    ],
)
def test_spellings_of_dates(read, later, earlier):
    content = PLAIN.replace("03/14/2024", later).replace("03/01/2024", earlier)
    assert read(content) == read(content, date="2024-03-14") == LATEST


@pytest.mark.parametrize(
    "content",
    [
        "Par yields\n\n10 YR;2 YR;6 MO;1 MO;DATE\n5;5;5;5;03/01/2024\n4;4,5;5,25;5,5;03/14/2024\n",
        "Date,1 Month,1.5 Month,6 Mo,2 Yr,10 Yr,30 Yr\n03/14/2024,5.5%,N/A,5.25%,4.5%,4%,\n",
    ],
)
def test_other_layouts_and_missing_terms(read, content):
    assert read(content) == LATEST


def test_day_and_month_are_not_guessed_where_it_matters(read):
    unclear = PLAIN.replace("03/14/2024", "02/05/2024").replace("03/01/2024", "05/02/2024")
    with pytest.raises(cv.InputError, match=r"line 2: day and month .* day_first"):
        read(unclear)
    assert read(unclear, day_first=True) == LATEST
    assert read(unclear, day_first=False).yields == (0.05,) * 4
    assert read(PLAIN.replace("03/14", "03/04")) == LATEST


@pytest.mark.parametrize(
    ("content", "date", "cause"),
    [
        (PLAIN, "2024-03-02", "the nearest is 2024-03-01"),
        (PLAIN, "03/01/2024", "date must be a date"),
        ("age,qx\n1,0.1\n", None, "not a yield curve"),
        (PLAIN.replace("4.5", "4.5x"), None, "line 2: the yield for '2 yr' must be a number"),
        (PLAIN.replace("03/01/2024", "31/31/2024"), None, "line 3: '31/31/2024' is not a date"),
        (PLAIN.replace("03/01", "03/14"), None, "line 3: has the same date as line 2"),
        (PLAIN.replace("5.5,5.25,4.5,4", ",,,"), None, "line 2: has no yields"),
        (PLAIN.replace("5.5,5.25,4.5,4", ".055,.05,.045,.04"), None, "look like decimals"),
        (PLAIN.replace("2 Yr", "2 Jahre"), None, "'2 jahre' is not a term"),
        (PLAIN.replace("2 Yr", "10 Yr"), None, "two columns"),
    ],
)
def test_bad_files_are_refused(read, content, date, cause):
    with pytest.raises(cv.InputError, match=cause):
        read(content, date=date)


def test_every_par_bond_of_a_real_file_reprices():
    path = sample("us_treasury_par_yields_2023.csv")
    header, *rows = csv.reader(path.read_text().splitlines())
    terms = [int(name.split()[0]) / (12 if "Mo" in name else 1) for name in header[1:]]
    assert cv.read_curve(path) == cv.read_curve(path, date="2023-10-10")
    for date, *yields in rows[::8]:
        curve = cv.read_curve(path, date=datetime.datetime.strptime(date, "%m/%d/%Y"))
        for term, quoted in zip(terms, yields, strict=True):
            dates = np.arange(term, 0, -0.5)
            coupons = float(quoted) / 100 * min(term, 0.5) * curve.discount(dates).sum()
            assert coupons + curve.discount(term) == pytest.approx(1, abs=1e-12)
