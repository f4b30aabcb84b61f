"""JSON that lists records: an array of objects, an object that holds one, or an object a line."""

import io
import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from epidask.errors import InputError
from epidask.readers.formats.text import Opener


def looks_like_json(head: bytes) -> bool:
    return re.match(rb'(\xef\xbb\xbf)?\s*(\[\s*[{\]]|\{\s*")', head) is not None


def _records_in(document: Any) -> list[dict[str, Any]]:
    """Return the longest list of objects."""
    if isinstance(document, list):
        return document if all(isinstance(each, dict) for each in document) else []
    if isinstance(document, dict):
        return max(map(_records_in, document.values()), key=len, default=[])
    return []


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, str(value) if isinstance(value, list) else value


def read_json(source: str, opener: Opener, encoding: str | None) -> pd.DataFrame:
    try:
        with io.TextIOWrapper(opener(), encoding or "utf-8-sig") as stream:
            text = stream.read()
        if re.match(r"\s*\{.*\}\s*\n\s*\{", text):
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
        else:
            document = json.loads(text)
    except ValueError as error:
        raise InputError(f"{source}: this JSON is damaged ({error}). Fetch it again.") from None
    records = _records_in(document)
    if not records:
        raise InputError(
            f"{source}: this JSON holds no list of records. Give one object for each row, as in "
            '[{"date": "2024-01-06", "cases": 7}].'
        )
    return pd.DataFrame([dict(_flattened(each)) for each in records], dtype=object)
