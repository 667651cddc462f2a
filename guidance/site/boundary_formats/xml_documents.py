"""XML as mapping programs and people write it, which is not always valid."""

import contextlib
import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from guidance.util.errors import InputError
from guidance.util.text import decode_text

_DECLARATION = re.compile(r"^\s*<\?xml[^>]*>")
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w-]+)")
_BARE_AMPERSAND = re.compile(
    r"(<!\[CDATA\[.*?(?:\]\]>|\Z))|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)", re.DOTALL
)
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


def parse_xml(path: Path, document: bytes, format_name: str) -> Element:
    """A document's root, with every tag stripped of its prefix. Raises InputError if it is not XML.

    Namespaces are not resolved, so a prefix need not be declared. A bare `&` is taken as text.
    """
    text = _DECLARATION.sub("", _decoded(path, document))
    if "<!ENTITY" in text:
        raise InputError(
            f"{path}: defines XML entities, which {format_name} does not use; save it again as plain {format_name}"
        )
    text = _BARE_AMPERSAND.sub(lambda match: match[1] or "&amp;", text.rstrip("\0"))
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: builder.start(_unprefixed(tag), attributes)
    parser.EndElementHandler = lambda tag: builder.end(_unprefixed(tag))
    parser.CharacterDataHandler = builder.data
    try:
        # A control character may stand in a name, but must still spoil a number.
        parser.Parse(_CONTROL_CHARACTER.sub("\ufffd", text), True)
    except expat.ExpatError as error:
        raise InputError(f"{path}: is not {format_name} ({error}); copy or export it again") from error
    return builder.close()


def name_of(element: Element) -> str:
    """The text of an element's `name`, with single blanks; empty if it has none."""
    return " ".join((element.findtext("name") or "").split())


def _decoded(path: Path, document: bytes) -> str:
    """The declared encoding counts only if the bytes are not Unicode: editors re-save a file and leave it as it was."""
    text = decode_text(path, document)
    if "\ufffd" in text and (declared := _DECLARED_ENCODING.match(document)):
        with contextlib.suppress(LookupError, ValueError):
            return decode_text(path, document.decode(declared[1].decode()).encode())
    return text


def _unprefixed(tag: str) -> str:
    return tag.rpartition(":")[2]
