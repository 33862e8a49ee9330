"""XML as lenient clients read it: with no regard to namespaces, and with no entities of its own."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from prefetchd.parsing.links import DEEPEST, BadDocument


def root_element(data: bytes) -> Element:
    """Tags lose their prefixes, which need not be declared. Nothing outside the document is loaded."""
    parser, builder, open_tags = expat.ParserCreate(), TreeBuilder(), list[str]()

    def start(name: str, attributes: dict[str, str]) -> None:
        open_tags.append(name.rpartition(":")[2])
        if len(open_tags) > DEEPEST:
            raise BadDocument("it is nested too deeply")
        builder.start(open_tags[-1], attributes)

    def refuse_entity(*_: object) -> None:
        raise BadDocument("it declares entities")

    parser.StartElementHandler, parser.CharacterDataHandler = start, builder.data
    parser.EndElementHandler = lambda _: builder.end(open_tags.pop())
    parser.EntityDeclHandler = refuse_entity
    parser.UseForeignDTD(True)  # so that HTML's entities, which Maven allows, are passed over
    try:
        parser.Parse(data.lstrip(), True)
    except BadDocument:
        raise
    except expat.ExpatError as error:
        line = error.lineno + data[: len(data) - len(data.lstrip())].count(b"\n")
        raise BadDocument(f"it is not XML: {expat.ErrorString(error.code)} on line {line}") from None
    except (LookupError, ValueError):
        raise BadDocument("it is not XML in an encoding that we know") from None
    return builder.close()
