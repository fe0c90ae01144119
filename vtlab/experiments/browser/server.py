"""The web application: which requests are let in, and which seat each goes to."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import flask
from werkzeug.exceptions import HTTPException

from vtlab.data.errors import InputError, JobError
from vtlab.experiments.browser.messages import BadMessage, Message, Unsuitable
from vtlab.experiments.browser.seat import NotBegun, Seat, TakenOver

MOST_BODY_BYTES = 8192
_PAGE = Path(__file__).with_name("page")
_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}  # Windows' own list can be wrong
_REQUESTS_A_SECOND, _BURST = 30, 90  # for each link. A trial takes two
_MOST_WAITING = 2  # requests of one link, so that it cannot tie up every thread
_PATIENCE_SECONDS = 2
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "; ".join(
        ["default-src 'self'", "img-src data:", "style-src 'self' 'unsafe-inline'", "frame-ancestors 'none'"]
    ),
}


class _Turnstile:
    """Limits one link's requests."""

    def __init__(self) -> None:
        self._lock, self._allowance, self._since = threading.Lock(), float(_BURST), time.monotonic()
        self._inside = threading.Semaphore(_MOST_WAITING)

    def count(self) -> None:
        with self._lock:
            now = time.monotonic()
            self._allowance = min(_BURST, self._allowance + (now - self._since) * _REQUESTS_A_SECOND)
            self._since = now
            if self._allowance < 1:
                flask.abort(429, "This link is sending too many requests. Wait a moment.")
            self._allowance -= 1

    @contextlib.contextmanager
    def turn_at(self, seat: Seat) -> Iterator[None]:
        with contextlib.ExitStack() as held:
            for lock, seconds in ((self._inside, 0), (seat.lock, _PATIENCE_SECONDS)):
                if not lock.acquire(timeout=seconds):
                    flask.abort(429, "The session is busy. Wait a moment.")
                held.callback(lock.release)
            seat.last_heard = time.monotonic()
            yield


def _refusal(status: int, text: str, **more: Any) -> flask.Response:
    """JSON for the page's own requests, and plain text for a person who typed an address."""
    wants_json = flask.request.method == "POST"
    response = flask.jsonify(error=text, **more) if wants_json else flask.Response(text, mimetype="text/plain")
    response.status_code = status
    return response


def _page_file(name: str) -> flask.Response:
    path = next((path for path in _PAGE.iterdir() if path.name == name and path.suffix in _TYPES), None)
    if path is None:
        flask.abort(404, "There is no such page.")
    return flask.Response(path.read_bytes(), mimetype=_TYPES[path.suffix])


def _message() -> Message:
    try:
        message = flask.request.get_json(silent=True)
    except RecursionError:
        message = None
    if not isinstance(message, dict):
        raise BadMessage("it is not a JSON object")
    return message


def make_app(
    seats: Sequence[Seat],
    origins: Collection[str],
    overviews: Mapping[str, Callable[[], Message]],
    on_error: Callable[[str], None],
) -> flask.Flask:
    """`origins` are like http://127.0.0.1:8000. `overviews` has the experimenter's token, if there is one."""
    app = flask.Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = MOST_BODY_BYTES
    by_token = {seat.token: seat for seat in seats}
    turnstiles = {token: _Turnstile() for token in (*by_token, *overviews)}

    @app.before_request
    def admit() -> None:
        request = flask.request
        if request.headers.get("Host", "").lower() not in {urlsplit(origin).netloc for origin in origins}:
            flask.abort(400, "This server does not answer to that name. The experimenter can add it with --public-url.")
        if request.method == "POST" and request.headers.get("Origin") not in origins:
            flask.abort(403, "Only the study's own page may send this.")
        if (turnstile := turnstiles.get(request.path.split("/")[1])) is None:
            flask.abort(404, "This link is not known here. Check that you have all of it, or ask the experimenter.")
        turnstile.count()

    @app.after_request
    def add_headers(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    @app.get("/<token>")
    def add_slash(token: str) -> Any:
        """Mail programs drop it. The address is relative, since a proxy may have changed the rest."""
        query = flask.request.query_string.decode("ascii", "ignore")
        return flask.redirect(f"{token}/{'?' * bool(query)}{query}")

    @app.get("/<token>/")
    def front(token: str) -> flask.Response:
        return _page_file("observer.html" if token in by_token else "overview.html")

    @app.get("/<token>/<name>")
    def file(token: str, name: str) -> flask.Response:
        if name == "overview" and token in overviews:
            return flask.jsonify(overviews[token]())
        if name == "results" and token in by_token:
            with turnstiles[token].turn_at(by_token[token]):
                return flask.Response(by_token[token].results_page(), mimetype="text/html")
        return _page_file(name)

    @app.post("/<token>/<any(hello, begin, reply, panels):action>")
    def act(token: str, action: str) -> flask.Response:
        if (seat := by_token.get(token)) is None:
            flask.abort(404, "This link has no session.")
        message = _message()
        with turnstiles[token].turn_at(seat):
            if action == "panels":
                return flask.Response(seat.panels(message), mimetype="application/octet-stream")
            return flask.jsonify(seat.hello() if action == "hello" else getattr(seat, action)(message))

    @app.errorhandler(Exception)
    def refuse(error: Exception) -> flask.Response:
        """Flask's own handler would log the address, which holds the secret."""
        if isinstance(error, HTTPException):
            return _refusal(error.code or 400, error.description or "")
        if isinstance(error, BadMessage):
            return _refusal(400, f"The server could not understand the request: {error}.")
        if isinstance(error, TakenOver):
            return _refusal(409, "This session has been opened in another tab or window, and goes on there.")
        if isinstance(error, NotBegun):
            return _refusal(409, "The session has not begun.", must_begin=True)
        if isinstance(error, Unsuitable):
            return _refusal(422, str(error))
        # These name the experimenter's files, so the observer is told less.
        seat = by_token.get(flask.request.path.split("/")[1])
        is_expected = isinstance(error, InputError | JobError)
        on_error(
            str(error) if is_expected else f"{seat.folder if seat else 'the overview'}: {error!r}. Please report this."
        )
        return _refusal(503, "The server has a problem. Your answers so far are safe. Please tell the experimenter.")

    return app
