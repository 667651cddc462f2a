"""Split an NMEA 0183 sentence into its fields, by the names that pynmea2 gives them."""

from typing import NamedTuple

import pynmea2

_CHECKSUM_BYTES = len("*00")


class THS(pynmea2.TalkerSentence):  # type: ignore[misc]
    """True heading and status. Defining the class registers it with pynmea2, which lacks it."""

    fields = (("Heading", "heading"), ("Mode", "mode"))


_FIELD_NAMES = {
    kind: [name for _, name, *_ in layout.fields] for kind, layout in pynmea2.TalkerSentence.sentence_types.items()
}


class Sentence(NamedTuple):
    """One sentence of a talker. `fields` are as sent, without spaces round them, and stop where the sentence does."""

    talker: str
    kind: str
    fields: dict[str, str]


def parsed(line: bytes) -> Sentence | None:
    """The sentence as pynmea2 reads it; None if its checksum is wrong. It need not have a checksum."""
    try:
        sentence = pynmea2.parse(line.decode("ascii"))
    except pynmea2.ParseError:
        return None
    texts = sentence.data
    fields = {name: texts[index].strip() for name, index in sentence.name_to_idx.items() if index < len(texts)}
    return Sentence(sentence.talker, sentence.sentence_type, fields)


def split(line: bytes) -> Sentence | None:
    """The fast twin of `parsed`, for a sentence of a known kind that ends in a checksum and has at most 256 bytes.

    One with a space in it, or with a wrong checksum, is left to pynmea2.
    """
    body = line[1:-_CHECKSUM_BYTES]
    text = body.decode("ascii")
    if " " in text or _checksum(body) != int(line[-2:], 16):
        return parsed(line)
    kind = text[2:5]
    return Sentence(text[:2], kind, dict(zip(_FIELD_NAMES[kind], text[6:].split(","), strict=False)))


def _checksum(body: bytes) -> int:
    """The exclusive or of up to 256 bytes, found by folding them in half until one is left."""
    folded = int.from_bytes(body)
    for bits in (1024, 512, 256, 128, 64, 32, 16, 8):
        folded ^= folded >> bits
    return folded & 0xFF
