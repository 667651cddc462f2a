"""The encoding of the text in a shapefile's `.dbf`."""

import contextlib
import re

_LANGUAGE_DRIVER_BYTE = slice(29, 30)  # of a .dbf's header
_FALLBACK = "cp1252"

# The language drivers that stand for each encoding. Driver 87 is "the writer's own ANSI", most often Western.
_LANGUAGE_DRIVERS = {
    "cp437": (1, 11, 13, 15, 17, 21, 24, 25, 27),
    "cp737": (106, 134),
    "cp850": (2, 10, 14, 16, 18, 20, 22, 26, 29, 37, 55),
    "cp852": (31, 34, 35, 64, 100, 135),
    "cp857": (107, 136),
    "cp860": (36,),
    "cp861": (103,),
    "cp863": (28, 108),
    "cp865": (8, 23, 102),
    "cp866": (38, 101),
    "cp874": (80, 124),
    "cp932": (19, 123),
    "cp936": (77, 122),
    "cp949": (78, 121),
    "cp950": (79, 120),
    "cp1250": (200,),
    "cp1251": (201,),
    "cp1252": (3, 87, 88, 89),
    "cp1253": (203,),
    "cp1254": (202,),
    "cp1257": (204,),
    "mac-cyrillic": (150,),
    "mac-latin2": (151,),
    "mac-roman": (4,),
}


def decode_name(name: bytes, dbf: bytes, cpg: str) -> str:
    """Decode text from a `.dbf`, given the contents of its `.cpg`, which may be empty.

    The `.cpg` decides. Without one, UTF-8 is tried before the language driver, because programs write UTF-8 and leave
    the driver at its default, and text in a code page is hardly ever valid UTF-8.
    """
    if declared := _declared_encoding(cpg):
        return name.decode(declared, "replace")
    with contextlib.suppress(UnicodeDecodeError):
        return name.decode("utf-8")
    driver = int.from_bytes(dbf[_LANGUAGE_DRIVER_BYTE])
    encoding = next((encoding for encoding, drivers in _LANGUAGE_DRIVERS.items() if driver in drivers), _FALLBACK)
    return name.decode(encoding, "replace")


def _declared_encoding(cpg: str) -> str | None:
    """Python's name for what a `.cpg` says, such as `UTF-8`, `1252`, `ANSI 1251` or `88591`; None if it has none."""
    first_line, _, _ = cpg.strip().partition("\n")
    encoding = first_line.strip()
    if iso := re.fullmatch(r"(?:ISO[ -]?)?8859-?(\d+)", encoding, re.IGNORECASE):
        encoding = f"iso8859-{iso[1]}"
    elif numbered := re.fullmatch(r"(?:ANSI|OEM)? ?(\d+)", encoding, re.IGNORECASE):
        encoding = f"cp{numbered[1]}"
    try:
        b"name".decode(encoding, "replace")
    except (LookupError, ValueError):
        return None
    return encoding
