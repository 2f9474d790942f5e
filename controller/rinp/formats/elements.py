"""XML as a tree of elements that know their line. Namespaces are dropped, and entities are refused."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from rinp.formats.text import MAX_DEPTH, MAX_VALUES, TOO_DEEP, TOO_MANY, Document

_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>\n]*\?>")


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    pieces: list[str] = field(default_factory=list)
    children: "list[Element]" = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "").strip()

    def all(self, path: str) -> "Iterator[Element]":
        """The descendants along a path of tags, such as `links/link`."""
        tag, _, rest = path.partition("/")
        for child in self.children:
            if child.tag == tag:
                yield from child.all(rest) if rest else (child,)

    def first(self, path: str) -> "Element":
        """The first such descendant, or an empty element."""
        return next(self.all(path), None) or Element("", {}, self.line)


class _Builder:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.stack = [Element("", {}, 0)]
        self.count = 0
        self.parser = DefusedXMLParser(target=self)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition("}")[2], attributes, self.parser.parser.CurrentLineNumber)
        self.stack[-1].children.append(element)
        self.stack.append(element)
        self.count += 4 + len(attributes)  # An element takes as much memory as several plain values.
        if len(self.stack) > MAX_DEPTH or self.count > MAX_VALUES:
            raise self.document.error(TOO_MANY if self.count > MAX_VALUES else TOO_DEEP, element.line)

    def end(self, tag: str) -> None:
        self.stack.pop()

    def data(self, text: str) -> None:
        if self.stack[-1].pieces or not text.isspace():
            self.stack[-1].pieces.append(text)


def parse(document: Document) -> Element:
    # Declared defaults of attributes multiply like entities: each is copied into every element.
    if "<!ATTLIST" in document.text:
        raise document.error("XML attribute declarations are refused; remove the DOCTYPE")
    builder = _Builder(document)
    try:
        # The text is decoded already, and its declaration may no longer be true or come first.
        builder.parser.feed(_DECLARATION.sub(r"\1", document.text))
        builder.parser.close()
    except DefusedXmlException:
        raise document.error("XML entities are refused, as they can expand without bound; remove the DOCTYPE") from None
    except ParseError as error:
        raise document.error(f"not valid XML: {ErrorString(error.code)}", error.position[0]) from None
    return builder.stack[0].children[0]
