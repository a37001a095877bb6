"""Turns a file's bytes into text, however the file was saved."""

import codecs
import re
import unicodedata

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ("utf-8", "cp1252", "cp1250", "cp850", "mac_roman", "cp1251", "cp1253", "cp932", "gbk", "cp949")
"""What a file without a mark may be in, likeliest first."""
FOREIGN = (
    "[\\udc80-\\udcff]{3}|[\\udc81-\\udc90\\udc98].?[\\udc80-\\udcff]|[\\u0100-\\u1fff][\\udc80-\\udcff]"
)
"""Bytes that are not UTF-8, in runs that no Western word has, or beside some that are UTF-8 by chance."""


def decode(content: bytes, encoding: str | None = None, holding: str = "") -> str:
    """Return the text with Unix line ends. Among old code pages, take the first that shows `holding`.

    Raise ValueError("cause; remedy") for what is not text.
    """
    encoding = encoding or _marked_encoding(content) or _unmarked_encoding(content, holding)
    text = content.decode(encoding, "emsd-western" if encoding == "utf-8" else "replace")
    head = text[:2000].strip("\0")
    if 10 * len(re.findall("[\0-\x08\x0e-\x19\ufffd]", head)) > len(head):
        raise ValueError("this is not a text file; save it as UTF-8 text")
    # A logger that loses power leaves zero bytes behind.
    text = text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def foreign_line(content: bytes) -> int | None:
    """Return the first line that, outside a comment, is in a code page that its bytes do not tell."""
    if _marked_encoding(content) is None:
        for number, line in enumerate(content.splitlines(), start=1):
            if re.search(FOREIGN, line.partition(b"#")[0].decode(errors="surrogateescape")):
                return number
    return None


def tidy_yaml(text: str) -> str:
    """Remove the no-break spaces and code fences that pasting from a web page brings."""
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    text = re.sub(r"(?m)^```\w* *$|^[ \t]+$", "", text)
    # YAML allows tabs after a colon and after a value, but the parser does not.
    return re.sub(r"(?m)(?<=:)[ \t]+|(?<=\S)[ \t]+(?=#|$)", lambda gap: gap[0].replace("\t", " "), text)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    return None


def _unmarked_encoding(content: bytes, holding: str) -> str:
    head = content[:100_000]
    page = next((page for page in CODE_PAGES if holding in head.decode(page, "replace")), "utf-8")
    has_no_utf8 = head.decode(errors="ignore").isascii() and not head.isascii()
    return "cp1252" if page == "utf-8" and has_no_utf8 else page


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are not UTF-8 as Windows-1252, which is their likeliest origin."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("emsd-western", _as_western)
