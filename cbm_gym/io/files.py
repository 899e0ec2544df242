"""Reading files as people save them, and writing ours without losing anything."""

import codecs
import dataclasses
import json
import math
import os
import re
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cbm_gym.io.checks import InputError, shown

FORMAT = 1
MAX_JSON_BYTES = 64 * 2**20

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What UTF-8 and the code pages of other scripts look like when read as Western European.
GARBLED = re.compile(r"[^\0-\x7f]{3}|[ÂÃÄÅ][\xa0-\xbf]|\ufffd")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"Cannot read {shown(str(path))}: {error}.") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path} is over the limit of {limit / 2**20:g} MiB for such a file.")
    return data


def decode(data: bytes) -> str:
    """Text with Unix line ends, from UTF-8, -16 or -32, or else the Windows code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8":
        encoding = _unmarked(data[:2000])
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def was_guessed(data: bytes, text: str) -> bool:
    """Whether `decode` fell back on the code page, which alone has a byte for each character."""
    return not text.isascii() and len(text) == len(data) - data.count(b"\r\n")


def _unmarked(head: bytes) -> str:
    """UTF-16 has a zero as the high byte of each ASCII character. Stray zeros, or a run of them
    as padding, do not favour one side so strongly.
    """
    excess = head[::2].count(0) - head[1::2].count(0)
    if abs(excess) <= max(1, len(head) // 20):
        return "utf-8"
    return "utf-16-be" if excess > 0 else "utf-16-le"


def parse_json(text: str, path: Path) -> dict[str, Any]:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in pairs:
            if key in fields:
                raise InputError(f"{shown(key)} is given twice; keep one")
            fields[key] = value
        return fields

    try:
        if not text.strip():
            raise InputError("the file is empty")
        document = json.loads(text, object_pairs_hook=once_each)
    except json.JSONDecodeError as error:
        line = text.split("\n")[error.lineno - 1].strip()
        raise InputError(
            f"{path} is not valid JSON: {error}, in {shown(line)}. JSON has no comments, and no "
            "comma before a closing bracket."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold one JSON object, in braces.")
    return document


def check_format(version: object, source: object) -> None:
    if isinstance(version, str):
        raise InputError(
            f"{source} has format {shown(version)}, which is text. Write numbers with no quotes."
        )
    if version != FORMAT or isinstance(version, bool):
        raise InputError(
            f"{source} has format {shown(version)}, and this cbm-gym reads format {FORMAT}. "
            "If a later version wrote it, upgrade cbm-gym."
        )


def read_json(path: Path) -> dict[str, Any]:
    """A file that `write_json` wrote."""
    document = parse_json(decode(read_bytes(path, MAX_JSON_BYTES)), path)
    if "format" not in document:
        raise InputError(f'{path} has no "format". If you wrote it, add "format": {FORMAT}.')
    check_format(document.pop("format"), path)
    return document


def plain(value: Any) -> Any:
    """`value` in strict JSON's types. Infinity is the text "inf", and NaN is null."""
    if dataclasses.is_dataclass(value):
        fields = [field for field in dataclasses.fields(value) if _is_stored(value, field)]
        return {field.name: plain(getattr(value, field.name)) for field in fields}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return str(value) if isinstance(value, Path) else value


def _is_stored(value: object, field: dataclasses.Field[Any]) -> bool:
    """A field that was added later may be left out when unused, so that older files compare."""
    unused = getattr(value, field.name) is None and not field.metadata.get("stored_if_none", True)
    return field.repr and not unused


def to_json(document: Any, indent: int | None = 2) -> str:
    return json.dumps({"format": FORMAT, **plain(document)}, indent=indent, allow_nan=False) + "\n"


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name, or move it away first.")


def write(path: Path, content: str | bytes, *, replace: bool = False) -> None:
    """Write all of a file or none of it. `replace` is for what can be made again."""
    if not replace:
        refuse_existing(path)
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_json(path: Path, document: Any, *, indent: int | None = 2) -> None:
    write(path, to_json(document, indent))


def unused_path(path: Path) -> Path:
    """`path`, or the first of path-2, path-3, … that does not exist."""
    candidate = path
    count = 1
    while candidate.exists():
        count += 1
        candidate = path.with_name(f"{path.stem}-{count}{path.suffix}")
    return candidate
