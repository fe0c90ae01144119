"""What `vtlab encode` prints."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from vtlab.cli import output
from vtlab.data.errors import JobError
from vtlab.vt_encoder.codestream.comment import threshold_layer
from vtlab.vt_encoder.collections.results import DONE, FAILED, NOT_AN_IMAGE, SKIPPED, EncodedFiles, EncodedPage, Outcome
from vtlab.vt_encoder.reading.info import layer_rows


def _layers(page: EncodedPage) -> list[dict[str, Any]]:
    sizes = [layer.bytes for layer in page.layers]
    return layer_rows(sizes, list(page.layers), len(sizes), page.width * page.height * page.frames)


def print_layers(page: EncodedPage) -> None:
    output.print_table(_layers(page), (*output.LAYER_COLUMNS, "max_error", "psnr_db"))
    if (number := threshold_layer(page.layers)) and not page.layers[0].table:  # it is one among others
        print(output.threshold_line(_layers(page), number))


def _files(outcome: Outcome) -> list[dict[str, Any]]:
    return [
        {
            "input": str(outcome.source),
            "page": page.page,
            "output": str(page.output),
            "width": page.width,
            "height": page.height,
            "frames": page.frames,
            "bytes": page.bytes,
            "layers": _layers(page),
            "threshold_layer": threshold_layer(page.layers),
            "verified": page.verified,
            "warnings": list(page.warnings),
        }
        for page in outcome.written
    ]


def _warn_of_leftovers(outcome: Outcome, doubt: str = "") -> None:
    if outcome.leftovers:
        names = ", ".join(map(str, outcome.leftovers))
        output.warn(
            [
                f"{doubt}left from an earlier version of this input, and no longer part of it: {names}. Delete them if "
                "you do not need them"
            ],
            outcome.source,
        )


def print_file(outcome: Outcome, as_json: bool) -> None:
    warned = None
    for page in outcome.written:
        if page.warnings != warned:  # pages mostly share theirs
            output.warn(warned := page.warnings, outcome.source)
        if not as_json:
            frames = f", {page.frames} frames" * (page.frames > 1)
            print(output.printable(f"{page.output}: {page.width}×{page.height}{frames}{', verified' * page.verified}"))
            print_layers(page)
    _warn_of_leftovers(outcome, doubt="perhaps ")  # without a manifest, only their names say so
    if as_json:
        files = _files(outcome)
        output.print_json({**files[0], "files": files, "leftovers": list(map(str, outcome.leftovers))})


class BatchMessages:
    """Errors and warnings as they come. A warning is not repeated for as long as every file shares it."""

    def __init__(self) -> None:
        self._encoded: list[Path] = []
        self._shared: list[str] = []
        self._first_count, self._has_begun = 0, False

    def show(self, outcome: Outcome | None) -> None:
        self._has_begun = True
        if outcome is None:
            return
        if outcome.status == FAILED:
            output.print_error(outcome.message)
        if outcome.written:
            self._warn(outcome.source, list(dict.fromkeys(w for page in outcome.written for w in page.warnings)))
        _warn_of_leftovers(outcome)

    def _warn(self, source: Path, warnings: list[str]) -> None:
        if no_longer_shared := [warning for warning in self._shared if warning not in warnings]:
            for earlier in self._encoded[1:]:
                output.warn(no_longer_shared, earlier)
        output.warn([warning for warning in warnings if warning not in self._shared], source)
        self._shared = [warning for warning in warnings if warning in self._shared or not self._encoded]
        self._first_count = self._first_count if self._encoded else len(warnings)
        self._encoded.append(source)

    def __enter__(self) -> BatchMessages:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._shared and len(self._encoded) > 1:
            which = "each" if len(self._shared) == self._first_count else len(self._shared)
            output.warn(
                [f"all {len(self._encoded)} encoded files share {which} of the warnings for {self._encoded[0]}"]
            )
        if kind is KeyboardInterrupt and self._has_begun:
            output.say(
                "Stopped. The manifest lists the files that are finished. Run the same command to go on from there."
            )


def print_batch(result: EncodedFiles, as_json: bool) -> None:
    def listed(status: str) -> list[dict[str, str]]:
        return [{"input": str(o.source), "message": o.message} for o in result.outcomes if o.status == status]

    counts: dict[str, int] = {status: result.count(status) for status in (DONE, SKIPPED, FAILED)}
    others = listed(NOT_AN_IMAGE)
    if as_json:
        output.print_json({
            **counts,
            "not_an_image": len(others),
            "manifest": str(result.manifest),
            "files": [file for outcome in result.outcomes for file in _files(outcome)],
            "errors": listed(FAILED),
            "others": others,
            "leftovers": [str(path) for outcome in result.outcomes for path in outcome.leftovers],
        })  # fmt: skip
    else:
        for other in others:
            print(output.printable(f"{NOT_AN_IMAGE}: {other['input']} ({other['message']})"))
        shown = counts | ({NOT_AN_IMAGE: len(others)} if others else {})
        summary = ", ".join(f"{count} {status}" for status, count in shown.items())
        print(output.printable(f"{summary}. Manifest: {result.manifest}"))
    if counts[FAILED]:
        tried = len(result.outcomes) - len(others)
        raise JobError(f"{counts[FAILED]} of {tried} files failed. The manifest has each reason.")
