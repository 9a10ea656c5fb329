"""Life tables from files."""

import re
from typing import Literal

from ctmc_va.errors import InputError
from ctmc_va.io.tables import Row, Table, find_table, is_missing, number
from ctmc_va.io.text import FilePath, LineError, reading
from ctmc_va.io.xtbml import read_xtbml
from ctmc_va.market.mortality import LifeTable
from ctmc_va.spec import Whole, checker

_AGE = re.compile(r"(attained[ _]?)?age([ _]?\(?(x|years)\)?)?|x|alter|âge|edad")
_RATE = re.compile(r"(?P<before>1,?000 ?)?q[ _]?(x|\(x\))? ?\(?(?P<after>%|‰|per 1,?000)?\)?")
_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F"}
_check_year = checker(Whole | None)
_check_sex = checker(Literal["M", "F"] | None)

_Entry = tuple[int, str, str]  # a line, and the age and death probability as written


def read_life_table(
    path: FilePath, *, year: int | None = None, sex: Literal["M", "F"] | None = None
) -> LifeTable:
    """Read a CSV with the columns `age` and `qx`, or an SOA XTbML table by age.

    A CSV may hold several tables, told apart by columns `year` and `sex`. `year` defaults to the
    latest.
    """
    year, sex = _check_year("year", year), _check_sex("sex", sex)
    with reading(path) as text:
        if text.lstrip().startswith("<"):
            _refuse_unused(year=year, sex=sex)
            return _life_table(read_xtbml(text))
        table = find_table(text, _is_header)
        if table is None:
            raise InputError(
                "not a life table: expected a CSV with the columns 'age' and 'qx', or SOA XTbML"
            )
        age, rate = (_only_column(table, pattern) for pattern in (_AGE, _RATE))
        rows = _of_sex(table, _of_year(table, year), sex)
        entries = [(row.line, row.cells[age], row.cells[rate]) for row in rows]
        return _life_table(entries, _unit(table.header[rate]))


def _is_header(cells: list[str]) -> bool:
    return any(map(_AGE.fullmatch, cells)) and any(map(_RATE.fullmatch, cells))


def _only_column(table: Table, pattern: re.Pattern[str]) -> int:
    columns = [index for index, name in enumerate(table.header) if pattern.fullmatch(name)]
    if len(columns) > 1:
        names = " and ".join(repr(table.header[index]) for index in columns)
        raise InputError(f"the columns {names} mean the same; keep one")
    return columns[0]


def _unit(heading: str) -> str:
    return "%" if "%" in heading else "‰" if "‰" in heading or "000" in heading else ""


def _refuse_unused(**choices: object) -> None:
    for name, choice in choices.items():
        if choice is not None:
            raise InputError(f"{name}={choice!r} was given, but the table is not split by {name}")


def _of_year(table: Table, year: int | None) -> list[Row]:
    if "year" not in table.header:
        _refuse_unused(year=year)
        return table.rows
    column = table.header.index("year")
    years = [number(row.cells[column], row.line, "year") for row in table.rows]
    wanted = max(years) if year is None else year
    if wanted not in years:
        raise InputError(f"year={year} is not in the file ({min(years):g} to {max(years):g})")
    return [row for row, its_year in zip(table.rows, years, strict=True) if its_year == wanted]


def _of_sex(table: Table, rows: list[Row], sex: str | None) -> list[Row]:
    if "sex" not in table.header:
        _refuse_unused(sex=sex)
        return rows
    column = table.header.index("sex")
    by_sex: dict[str, list[Row]] = {}
    for row in rows:
        by_sex.setdefault(_SEXES.get(row.cells[column].lower(), row.cells[column]), []).append(row)
    if sex is None and len(by_sex) == 1:
        return rows
    if sex is None or sex not in by_sex:
        raise InputError(f"sex must be one of those in the file, {list(by_sex)}; got {sex!r}")
    return by_sex[sex]


def _life_table(entries: list[_Entry], unit: str = "") -> LifeTable:
    """A table from entries in any order. Only the first and last ages may lack a rate."""
    rates: dict[int, tuple[int, float]] = {}
    blank: dict[int, int] = {}
    for line, written_age, written_rate in entries:
        age = number(written_age.removesuffix("+"), line, "age")
        if not 0 <= age <= 200 or age != int(age):
            raise LineError(line, f"age must be a whole number from 0 to 200, got {written_age!r}")
        if is_missing(written_rate):
            blank[int(age)] = line
            continue
        q = number(written_rate, line, "qx", unit)
        if not 0 <= q <= 1:
            raise LineError(
                line,
                f"qx must be a probability from 0 to 1, got {written_rate!r}. "
                "For rates per thousand, head the column '1000qx'",
            )
        if int(age) in rates:
            raise LineError(line, f"age {age:g} is also on line {rates[int(age)][0]}")
        rates[int(age)] = line, q
    if not rates:
        raise InputError("the table has no rates")
    ages = sorted(rates)
    for expected, age in enumerate(ages, ages[0]):
        if age != expected and expected in blank:
            raise LineError(blank[expected], f"age {expected} has no rate")
        if age != expected:
            raise LineError(
                rates[age][0],
                f"age {age} follows {expected - 1}, but a rate is needed for every year of age",
            )
    return LifeTable(q=tuple(rates[age][1] for age in ages), first_age=ages[0])
