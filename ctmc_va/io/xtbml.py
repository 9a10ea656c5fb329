"""The XML format of the Society of Actuaries' table database."""

from dataclasses import dataclass, field
from xml.parsers import expat

from ctmc_va.errors import InputError
from ctmc_va.io.text import LineError

# The `tc` codes of the content types that hold death rates: healthy lives, disabled lives,
# generational, insured lives, life table, annuitant, group life, population, and CSO/CET.
_MORTALITY = {"1", "2", "3", "4", "57", "78", "83", "84", "85"}


@dataclass
class _Element:
    line: int
    attributes: dict[str, str]
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return " ".join("".join(self.pieces).split())


def read_xtbml(text: str) -> list[tuple[int, str, str]]:
    """The line, age and rate of each entry of a mortality table by age alone."""
    elements = _elements(text)
    if "xtbml" not in elements:
        raise InputError("this XML is not an SOA XTbML table")
    for content in elements.get("contenttype", ()):
        if (
            content.attributes.get("tc") not in _MORTALITY
            and "mortality" not in content.text.lower()
        ):
            raise InputError(f"this is a table of {content.text!r}, not of death rates")
    axes = [axis.text for axis in elements.get("axisname", ())]
    if [axis.lower() for axis in axes] != ["age"]:
        raise InputError(
            f"only a single table by age can be read, but this file has the axes {axes}, as a "
            "select or generation table has. Save the rates you need as a CSV of age and qx"
        )
    for scaling in elements.get("scalingfactor", ()):
        if scaling.text not in ("", "0"):
            raise LineError(scaling.line, f"ScalingFactor must be 0, got {scaling.text!r}")
    return [(y.line, y.attributes.get("t", "").strip(), y.text) for y in elements.get("y", ())]


def _elements(text: str) -> dict[str, list[_Element]]:
    """All elements by name, in lower case and without prefix. A DOCTYPE is refused, so that no
    entity can be declared or fetched."""
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate()
    found: dict[str, list[_Element]] = {}
    open_elements: list[_Element] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        open_elements.append(_Element(parser.CurrentLineNumber + skipped, attributes))
        found.setdefault(name.rpartition(":")[2].lower(), []).append(open_elements[-1])

    def refuse_doctype(*_: object) -> None:
        cause = "a DOCTYPE is not allowed, because XML entities are never expanded"
        raise LineError(parser.CurrentLineNumber + skipped, cause)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda piece: open_elements[-1].pieces.append(piece)
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(body, True)
    except expat.ExpatError as failure:
        cause = f"not well-formed XML ({expat.ErrorString(failure.code)})"
        raise LineError(failure.lineno + skipped, cause) from None
    return found
