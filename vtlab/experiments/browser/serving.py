"""Running the server until its sessions end."""

from __future__ import annotations

import contextlib
import ipaddress
import logging
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import waitress

from vtlab.data.errors import InputError, JobError
from vtlab.data.protected import LOG_NAME
from vtlab.data.settings import check_range
from vtlab.experiments.browser.seat import Seat
from vtlab.experiments.browser.server import MOST_BODY_BYTES

_THREADS = 16
_MOST_CONNECTIONS = 500  # Windows can watch no more
_IDLE_SECONDS = 1800  # after which a session leaves memory, until its observer is back
_FAREWELL_SECONDS = 30  # for a page that has not yet heard that its last answer is saved
_POLL_SECONDS = 0.1


@dataclass(frozen=True, kw_only=True)
class Address:
    """Where the server listens. `public_url` is what observers type, if a proxy stands in between."""

    host: str = "127.0.0.1"
    port: int | None = None
    public_url: str | None = None

    def __post_init__(self) -> None:
        check_range("port", self.port, 0, 65535)
        if self.public_url is not None:
            try:
                parts = urlsplit(self.public_url)
                is_plain = parts.hostname and parts.port != 0 and not (parts.query or parts.fragment or parts.username)
            except ValueError:
                is_plain = False
            if not (is_plain and parts.scheme in ("http", "https") and re.fullmatch("[A-Za-z0-9/._~-]*", parts.path)):
                raise InputError(
                    f"'{self.public_url}' is not a plain address. Write it like https://lab.example.org/study."
                )

    @property
    def is_loopback(self) -> bool:
        with contextlib.suppress(ValueError):
            return ipaddress.ip_address(self.host).is_loopback
        return self.host == "localhost"

    @property
    def is_encrypted(self) -> bool:
        """Or never leaves this computer."""
        return self.public_url.lower().startswith("https:") if self.public_url else self.is_loopback

    def local_url(self, port: int) -> str:
        name = socket.gethostname() if self.host in ("0.0.0.0", "::", "") else self.host
        return _origin(f"http://{f'[{name}]' if ':' in name else name}:{port}")

    def base_url(self, port: int) -> str:
        return self.public_url.rstrip("/") if self.public_url else self.local_url(port)

    def origins(self, port: int) -> set[str]:
        own = (f"http://{name}:{port}" for name in ("localhost", "127.0.0.1", "[::1]"))
        return set(map(_origin, (self.base_url(port), self.local_url(port), *own)))


def _origin(url: str) -> str:
    """As a browser writes it."""
    parts = urlsplit(url.lower())
    return f"{parts.scheme}://{parts.netloc.removesuffix(':443' if parts.scheme == 'https' else ':80')}"


def listen(address: Address, earlier_port: int) -> socket.socket:
    port = earlier_port if address.port is None else address.port
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        return socket.create_server((address.host, port), family=family, backlog=_MOST_CONNECTIONS)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"nothing can be served at {address.host}, port {port} ({getattr(error, 'strerror', error)}). "
            "Check --host, and stop whatever uses that port. Another --port would change the links."
        ) from error


@contextlib.contextmanager
def running(app: Any, listener: socket.socket, address: Address) -> Iterator[None]:
    logging.getLogger("waitress").setLevel(logging.CRITICAL)  # its messages can hold a link or an IP address
    channels: dict[int, Any] = {}
    server: Any = waitress.create_server(
        app,
        map=channels,
        sockets=[listener],
        threads=_THREADS,
        connection_limit=_MOST_CONNECTIONS,
        asyncore_use_poll=True,
        channel_timeout=30,
        max_request_body_size=MOST_BODY_BYTES,
        max_request_header_size=MOST_BODY_BYTES * 2,
        outbuf_overflow=2**23,  # a trial's panels stay in memory
        url_prefix=urlsplit(address.public_url or "").path.rstrip("/"),
        ident="vtlab",
    )
    loop = threading.Thread(target=server.run, daemon=True)
    loop.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown()
        time.sleep(3 * _POLL_SECONDS)  # the last replies are still on their way out
        server.trigger.pull_trigger(lambda: [channel.close() for channel in list(channels.values())])
        loop.join(2)


def _is_over(seat: Seat, patience_seconds: float) -> bool:
    if seat.lock.locked() or not seat.is_finished:
        return False
    return seat.has_left or time.monotonic() > (seat.last_heard or -patience_seconds) + patience_seconds


def wait_for(seats: Sequence[Seat], on_error: Callable[[str], None], stops_early: bool) -> None:
    """Until every session is finished. With `stops_early`, also once the operator has stopped one."""
    for seat in seats:  # so that people who were in the middle of one can go on at once
        if (seat.folder / LOG_NAME).exists():
            with seat.lock:
                try:
                    seat.open()
                except (InputError, JobError) as error:
                    on_error(str(error))
    started = time.monotonic()
    while not all(_is_over(seat, _FAREWELL_SECONDS) or (stops_early and seat.has_left) for seat in seats):
        time.sleep(_POLL_SECONDS)
        for seat in seats:
            is_idle = time.monotonic() > (seat.last_heard or started) + _IDLE_SECONDS
            if is_idle and not stops_early and seat.lock.acquire(blocking=False):
                seat.close()
                seat.lock.release()
