"""A study's server on loopback, with many scripted observers, while it is killed or flooded.

    python -m benchmarks.browser_load [--observers 50] [--seconds 60] [--kills 100] [--images FOLDER]

The observers answer at random, and talk to the server as its page does. They share the computer with it.
"""

import argparse
import csv
import http.client
import json
import random
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

CHECKS = {"width": 3840, "height": 2160, "colour_profile": "not known", "read_back": True, "full_screen": True}


class Server:
    """A `vtlab` command with --browser. `url` is the link that it printed."""

    def __init__(self, *words):
        self.words = [sys.executable, "-m", "vtlab", *map(str, words), "--browser", "--no-open"]
        self.start()

    def start(self):
        self.process = subprocess.Popen(self.words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        self.url = self.process.stdout.readline().strip()
        assert self.url.startswith("http"), "the server did not start"

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()

    def peak_megabytes(self):
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def request(url, body=None, **headers):
    """The status and the content. With a body it is a POST, as the page would send it."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=60)
    try:
        usual = {"Origin": f"http://{parts.netloc}", "Content-Type": "application/json"}
        content = body if body is None or isinstance(body, bytes) else json.dumps(body)
        connection.request("GET" if body is None else "POST", parts.path, content, usual | headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


class Forgotten(Exception):
    """The server has been restarted."""


class Observer:
    """Each answer's `response_seconds` is its own number, so the log shows which were lost or doubled."""

    def __init__(self, url, seconds_a_trial=0.0):
        self.url, self.seconds_a_trial = url, seconds_a_trial
        self.given, self.waits, self.has_started, self.must_stop = [], [], False, False

    def post(self, action, message):
        while True:
            try:
                status, content = request(self.url + action, message)
            except (OSError, http.client.HTTPException):
                status = 503
            if status == 409 and json.loads(content).get("must_begin"):
                raise Forgotten
            if status not in (429, 503):
                assert status == 200, content
                return content if action == "panels" else json.loads(content)
            time.sleep(0.25)

    def begin(self, pending=None, **more):
        found = self.post("begin", {"checks": CHECKS, "pending": pending, "continuing": self.has_started, **more})
        self.tab, self.step, self.answered_at = found["tab"], found["step"], None

    def take_step(self):
        step, reply = self.step, {"key": self.step["key"], "ticket": self.step.get("ticket")}
        try:
            if step["kind"] == "trial":
                self.post("panels", {"tab": self.tab, "key": step["key"]})
                if self.answered_at:
                    self.waits.append(time.perf_counter() - self.answered_at)
                time.sleep(self.seconds_a_trial * random.uniform(0.8, 1.2))
                reply["answer"] = {"response": random.randint(1, 2), "response_seconds": len(self.given) + 1}
                self.given += [len(self.given) + 1] * bool(step["ticket"])  # a warm-up is not logged
            self.answered_at = time.perf_counter()
            self.step = self.post("reply", {"tab": self.tab, **reply})["step"]
            self.has_started |= step["kind"] == "instructions"
        except Forgotten:
            self.begin(reply)

    def sit(self):
        time.sleep(random.uniform(0, self.seconds_a_trial))
        self.begin()
        while self.step["kind"] != "farewell" and not self.must_stop:
            self.take_step()


def read_rows(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


class Room:
    """Everyone in a study's `links.csv`, answering until the block ends."""

    def __init__(self, folder, seconds_a_trial):
        self.folder = Path(folder)
        rows = read_rows(self.folder / "links.csv")
        self.observers = {row["observer"]: Observer(row["url"], seconds_a_trial) for row in rows}
        self.threads = [threading.Thread(target=one.sit, daemon=True) for one in self.observers.values()]

    def __enter__(self):
        for thread in self.threads:
            thread.start()
        return self

    def __exit__(self, *_):
        for observer in self.observers.values():
            observer.must_stop = True
        for thread in self.threads:
            thread.join(120)

    def answers(self):
        return sum(len(observer.given) for observer in self.observers.values())

    def take_waits(self):
        waits = [wait for observer in self.observers.values() for wait in observer.waits]
        for observer in self.observers.values():
            observer.waits = []
        return np.array(waits)

    def wrong_logs(self):
        """The observers whose logs are not just the answers that they gave, in order."""
        logs = {name: read_rows(self.folder / name / "trials.csv") for name in self.observers}
        logged = {name: [float(row["response_seconds"]) for row in rows] for name, rows in logs.items()}
        return [name for name, observer in self.observers.items() if logged[name] != observer.given]


def flood(url, seconds, connections=8):
    """The status of each request that one link sends as fast as it can."""
    statuses, until = [], time.monotonic() + seconds

    def send():
        while time.monotonic() < until:
            statuses.append(request(url + "hello", {})[0])

    threads = [threading.Thread(target=send) for _ in range(connections)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return statuses


def report_waits(name, waits):
    median, most = 1000 * np.quantile(waits, [0.5, 0.95])
    print(f"| {name} | {len(waits)} trials; median {median:.0f} ms, 95% within {most:.0f} ms |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--observers", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--images", type=Path, help="validate its first six, in place of measuring thresholds")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "study")
        words = ["run", folder, "--procedure", "bayes"]
        if arguments.images:
            words = ["validate", folder, *sorted(arguments.images.glob("*.png"))[:6]]
        server = Server(*words, "--observers", arguments.observers, "--display", "asus-pa328q")
        print("| Trial | Result |\n|---|---|")
        try:
            with Room(folder, 3) as room:
                started = time.monotonic()
                while not all(observer.given for observer in room.observers.values()):
                    time.sleep(0.5)
                print(f"| all start at once | all have answered in {time.monotonic() - started:.0f} s |")
                room.take_waits()
                time.sleep(arguments.seconds)
                report_waits("next trial", room.take_waits())
                statuses = flood(next(iter(room.observers.values())).url, 10)
                next(iter(room.observers.values())).waits.clear()
                report_waits(f"the others, in a flood of {len(statuses) / 10:.0f} requests a second", room.take_waits())
                print(f"| the server's peak memory | {server.peak_megabytes():.0f} MB |", flush=True)
                before = room.answers()
                for _ in range(arguments.kills):
                    kill_at = room.answers() + random.randint(1, 25)  # so that each kill falls among answers
                    while room.answers() < kill_at:
                        time.sleep(0.002)
                    time.sleep(random.uniform(0, 0.02))
                    server.kill()
                    server.start()
            answers = room.answers() - before
            print(f"| {arguments.kills} kills, {answers} answers | {len(room.wrong_logs())} logs lack or repeat one |")
        finally:
            server.kill()


if __name__ == "__main__":
    main()
