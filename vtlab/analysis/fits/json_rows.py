"""Trials saved as JSON, as jsPsych saves them: a list with one object a trial."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.sheets import Row, Sheet, column_key


def is_json(text: str) -> bool:
    return "".join(text[:100].split()).startswith(("[{", "[[{", "[]", '{"'))


def _documents(text: str) -> Iterator[Any]:
    """Servers such as JATOS put each participant's data after the last, with or without a line break."""
    decoder = json.JSONDecoder()
    position = len(text) - len(text.lstrip())
    while position < len(text):
        document, position = decoder.raw_decode(text, position)
        yield document
        while text[position : position + 1].isspace():
            position += 1


def _trials(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, list):
        for item in value:
            yield from _trials(item)
    elif not isinstance(value, dict):
        raise InputError("the JSON holds something other than trials. Save a list with one object for each trial.")
    elif isinstance(value.get("trials"), list):  # jsPsych's own collection
        yield from _trials(value["trials"])
    else:
        yield value


def _cell(value: Any) -> str:
    return value.strip() if isinstance(value, str) else "" if value is None else json.dumps(value)


def json_sheet(text: str, name: str) -> Sheet:
    """Each key is a column, and each trial a row."""
    try:
        trials = [trial for document in _documents(text) for trial in _trials(document)]
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"the JSON is damaged or cut short ({error}). Save it again.") from error
    by_column = [{column_key(key): value for key, value in trial.items()} for trial in trials]
    columns = list(dict.fromkeys(column for trial in by_column for column in trial))
    if len(trials) > limits.MAX_ROWS or len(columns) > limits.MAX_WORKBOOK_COLUMNS:
        raise InputError(
            f"the file has over {limits.MAX_ROWS:,} trials or {limits.MAX_WORKBOOK_COLUMNS:,} keys. Split it."
        )
    sheet = Sheet(name, ",", columns, row_word="entry")
    sheet.rows = [
        Row(sheet, number, [_cell(trial.get(column)) for column in columns])
        for number, trial in enumerate(by_column, start=1)
    ]
    return sheet
