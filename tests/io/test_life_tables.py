import pytest

import ctmc_va as cv
from ctmc_va.io import text
from tests.cases import EXAMPLES, sample

TABLE = cv.LifeTable(q=[0.0125, 0.25, 1.0], first_age=60)
PLAIN = "age,qx\n60,0.0125\n61,0.25\n62,1\n"
XML = """<?xml version="1.0" encoding="utf-8"?>
<XTbML>
  <ContentType tc="78">Annuitant Mortality</ContentType>
  <Table>
    <MetaData><ScalingFactor>0</ScalingFactor><AxisDef><AxisName>Age</AxisName></AxisDef></MetaData>
    <Values><Axis>
      <Y t="60">0.0125</Y>
      <Y t="61">0.25</Y>
      <Y t="62">1</Y>
    </Axis></Values>
  </Table>
</XTbML>"""


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cv.read_life_table(path, **options)

    return read


@pytest.mark.parametrize("content", [PLAIN, XML], ids=["csv", "xml"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, content, encoding, newline):
    assert read(content.replace("\n", newline).encode(encoding)) == TABLE


@pytest.mark.parametrize(
    "content",
    [
        "Sterbetafel für Männer\n\nAlter;qx\n60;0,0125\n61;0,25\n62;1\n".encode("cp1252"),
        'sep=,\n"QX","Age",,\n"0,0125",60,,\n,,,\n"0,25",61\n1,62\n\nSource: an office, 2024\n',
        "Age\tq(x)\tlx\n62+\t100%\t5\n61\t25 %\t7\n60.0\t1.25%\t9\n",
        "# note\n x   q_x\n 60  1.25E-02\n 61  .25\n 62  1\n",
        "age,1000qx\nyears,per mille\n59,\n60,12.5\n61,250\n62,1000\n63,\n",
        "age,qx (%)\n60,1.25\nage,qx (%)\n61,25\n62,100\n",
        "\n" + XML.replace('<Y t="60">', '<Y t="59"/><Y t="60">'),
    ],
)
def test_files_as_people_save_them(read, content):
    assert read(content) == TABLE


def test_one_table_among_several(read):
    content = "year,sex,age,qx\n2020,M,5,0.1\n2021,male,5,0.2\n2021,F,5,0.3\n"
    assert read(content, sex="M").q == (0.2,)
    assert read(content, year=2020).q == (0.1,)
    for options, cause in [({}, "sex must be one of"), ({"year": 1999}, "2020 to 2021")]:
        with pytest.raises(cv.InputError, match=cause):
            read(content, **options)
    with pytest.raises(cv.InputError, match="not split by sex"):
        read(PLAIN, sex="F")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("age,qx\n", "no rows"),
        ("age,lx\n60,1000\n", "not a life table"),
        ("age,qx,q\n60,0.1,0.2\n", "mean the same"),
        (PLAIN.replace("0.25", "abc"), "line 3: qx must be a number, got 'abc'"),
        (PLAIN.replace("62,1", "62,#REF!"), "line 4: qx must be a number"),
        (PLAIN.replace("62,1", "sixty-two,1"), "line 4: age must be a number"),
        (PLAIN.replace("0.25", "nan"), "line 3: age 61 has no rate"),
        (PLAIN.replace("0.25", "25"), "line 3: qx must be a probability"),
        (PLAIN.replace("0.25", "-0.25"), "line 3: qx must be a probability"),
        (PLAIN.replace("0.25", "0,25"), "line 3: has 3 cells"),
        (PLAIN.replace("61,", "60,"), "line 3: age 60 is also on line 2"),
        (PLAIN.replace("61,", "60.5,"), "line 3: age must be a whole number"),
        ("age,qx\n60,0.1\n65,0.2\n", "line 3: age 65 follows 60"),
        (b"PK\x03\x04rest", "workbook"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
        (XML[:-20], "line 1[01]: not well-formed XML"),
        (XML.replace("0.25", "x"), "line 8: qx must be a number"),
        (XML.replace('tc="78">Annuitant Mortality', 'tc="5">Termination'), "'Termination', not of"),
        (XML.replace("</AxisDef>", "<AxisName>Duration</AxisName></AxisDef>"), "select"),
        (XML.replace("Factor>0", "Factor>3"), "ScalingFactor must be 0"),
        ("<html></html>", "not an SOA XTbML"),
    ],
)
def test_bad_files_are_refused_with_the_file_line_and_cause(read, content, cause):
    with pytest.raises(cv.InputError, match=f"table.txt.*{cause}"):
        read(content)


@pytest.mark.parametrize("entity", ['"0.25"', 'SYSTEM "rate.txt"'])
def test_xml_entities_are_not_expanded(read, tmp_path, entity):
    (tmp_path / "rate.txt").write_text("0.25")
    content = XML.replace("<XTbML>", f"<!DOCTYPE XTbML [<!ENTITY q {entity}>]><XTbML>")
    with pytest.raises(cv.InputError, match="entities are never expanded"):
        read(content.replace(">0.25<", ">&q;<"))


def test_missing_and_oversized_files(read, tmp_path, monkeypatch):
    with pytest.raises(cv.InputError, match=r"absent\.csv: file not found"):
        cv.read_life_table(tmp_path / "absent.csv")
    with pytest.raises(cv.InputError, match="cannot be read"):
        cv.read_life_table(tmp_path)
    with pytest.raises(cv.InputError, match="larger than the limit of 20 MB"):
        read(b" " * (text.MAX_FILE_BYTES + 1))


def test_the_table_in_the_examples():
    table = cv.read_life_table(EXAMPLES / "dav2004r_male.csv")
    assert (table.first_age, len(table.q), table.q[65], table.q[121]) == (0, 122, 0.008886, 1)


def test_real_soa_files():
    table = cv.read_life_table(sample("soa_t2585.xml"))
    assert (table.first_age, len(table.q), table.q[0], table.q[120]) == (0, 121, 0.001605, 1)
    with pytest.raises(cv.InputError, match="'Projection Scale', not of death rates"):
        cv.read_life_table(sample("soa_t2583.xml"))
    with pytest.raises(cv.InputError, match="select"):
        cv.read_life_table(sample("soa_t1152.xml"))
