"""`session.json`, which stores a session's setup and its sittings."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vtlab.data import limits
from vtlab.data.errors import InputError, choose
from vtlab.data.files import naming, read_bytes, write_atomically
from vtlab.data.protected import SETUP_NAME
from vtlab.data.settings import build, checked_value
from vtlab.data.text import OTHER_CODE_PAGE, decode_text, is_unread
from vtlab.data.versions import check_format_version
from vtlab.experiments.sessions.picture_setups import SearchSetup, ValidationSetup
from vtlab.experiments.sessions.setup import PRESENTATIONS, THREE_PANELS, Setup
from vtlab.experiments.sessions.sittings import Sitting, as_stored, from_stored
from vtlab.experiments.sessions.subband_setup import SubbandSetup

SESSION_VERSION = 4

# The file is one flat list of every experiment's keys. Those that an experiment lacks have these values.
_ALL_KEYS: dict[str, Any] = {
    "chain": "reversible",
    "procedure": "bisection",
    "xi": 0.0,
    "delta": 0.5,
    "conditions": (),
    "never_seen": (),
    "never_seen_flags": (),
    "priors": (),
    "images": (),
    "encoders": (),
    "crops": "random",
    "own_crops": (),
    "find_tolerance": False,
    "unfaithful": (),
}
_THRESHOLDS = "thresholds"
# The keys that tell the experiments apart. Otherwise `experiment` holds the presentation.
_MARKS: dict[type[Setup], dict[str, Any]] = {
    SubbandSetup: {"experiment": _THRESHOLDS},
    ValidationSetup: {},
    SearchSetup: {"find_tolerance": True, "procedure": "bayes"},
}
_STORED_NAMES = {
    "procedure_name": "procedure",
    "unshown": "never_seen",
    "unshown_flags": "never_seen_flags",
    "earlier_observers": "priors",
}
_FOR_PEOPLE = ("source", "calibration")  # they follow from the other keys


def write_setup(folder: Path, setup: Setup, sittings: Sequence[Sitting]) -> None:
    own = {_STORED_NAMES.get(name, name): value for name, value in dataclasses.asdict(setup).items()}
    del own["presentation"]
    values = {
        "version": SESSION_VERSION,
        "source": setup.source,
        "calibration": "calibrated" if setup.display.calibrated else "uncalibrated",
        "experiment": setup.presentation.name,
        **own,
        **{key: value for key, value in _ALL_KEYS.items() if key not in own},
        **_MARKS[type(setup)],
        "sittings": list(map(as_stored, sittings)),
    }
    # A file name that is not Unicode survives only as JSON's escapes.
    text = json.dumps(values, indent=2, ensure_ascii=False) + "\n"
    write_atomically(folder / SETUP_NAME, text.encode(errors="backslashreplace"))


def _setup_from(values: dict[str, Any]) -> Setup:
    experiment = choose(str(values.pop("experiment", "")), (_THRESHOLDS, *PRESENTATIONS), "experiment")
    is_search = checked_value(values.get("find_tolerance", False), bool, "find_tolerance")
    kind: type[Setup] = SubbandSetup if experiment == _THRESHOLDS else SearchSetup if is_search else ValidationSetup
    field_names = {_STORED_NAMES.get(field.name, field.name): field.name for field in dataclasses.fields(kind)}
    unused = {*_ALL_KEYS, *_FOR_PEOPLE} - set(field_names)
    own = {field_names.get(key, key): value for key, value in values.items() if key not in unused}
    return dataclasses.replace(build(kind, own), presentation=PRESENTATIONS.get(experiment, THREE_PANELS))


def read_setup(folder: Path) -> tuple[Setup, list[Sitting]]:
    path = folder / SETUP_NAME
    if not path.exists():
        raise InputError(
            f"{folder}: no session is here ({SETUP_NAME} is missing). Name a folder that 'vtlab run' made."
        )
    with naming(path):
        text = decode_text(read_bytes(path, limits.MAX_SETTINGS_BYTES))
        if is_unread(text):
            raise InputError(f"the file has {OTHER_CODE_PAGE}")
        try:
            values = json.loads(text)
            version = float(values.pop("version"))
            sittings = [from_stored(Sitting, dict(sitting)) for sitting in values.pop("sittings", [])]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
            raise InputError(f"the file is damaged ({error}). Restore it from a copy.") from error
        check_format_version(version, SESSION_VERSION, "session")
        return _setup_from(values), sittings
