"""A first pass over an XML file, which keeps from libSBML what would exhaust its stack."""

from dataclasses import dataclass, field
from xml.parsers import expat

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer import limits


@dataclass
class Outline:
    #: The root element's name, without its namespace.
    root: str = ""
    #: The namespaces of the SBML packages that the root marks as required.
    required: list[str] = field(default_factory=list)


def outline_of(name: str, text: str) -> Outline:
    outline = Outline()
    # An entry for each open element.
    n_children, chain_below = [0], [0]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if not outline.root:
            outline.root = tag.rpartition(" ")[2]
            outline.required = [
                key.partition(" ")[0]
                for key, value in attributes.items()
                if key.endswith(" required") and value.strip() in ("true", "1")
            ]
        n_children[-1] += 1
        n_children.append(0)
        chain_below.append(0)
        if len(n_children) > limits.NESTING:
            raise limits.exceeded(place(), "nested elements", limits.NESTING)

    def end(tag: str) -> None:
        count, chain = n_children.pop(), chain_below.pop()
        if tag.endswith("apply"):
            chain += count  # an operand's chain may hang at the very end of this one
            if chain > limits.OPERANDS:
                raise limits.exceeded(place(), "operands in a row", limits.OPERANDS)
        if chain > chain_below[-1]:
            chain_below[-1] = chain

    def refuse_entities(*details: object) -> None:
        raise UnsupportedError(f"{place()}: XML entity declarations are not supported.")

    def place() -> str:
        return f"{name}, line {parser.CurrentLineNumber}"

    parser = expat.ParserCreate("UTF-8", " ")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = refuse_entities
    try:
        parser.Parse(text.encode(), True)
    except expat.ExpatError as error:
        raise InputError(
            f"{name}, line {error.lineno}: this is not well-formed XML, so it is not an SBML "
            f"model: {expat.ErrorString(error.code)}."
        ) from None
    return outline
