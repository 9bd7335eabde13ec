"""Serves a folder on loopback, and has headless Chromium report what page.html sees of it."""

import json
import os
import re
import signal
import subprocess
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from queue import Empty, Queue
from threading import Thread
from typing import Any
from urllib.parse import urlencode, urlsplit

from programs import TIME_LIMIT, Failure, environment

TYPES = {
    ".html": "text/html",
    ".m3u8": "application/vnd.apple.mpegurl",
    ".mpd": "application/dash+xml",
}
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--autoplay-policy=no-user-gesture-required",
    "--disable-audio-output",
]


class Server(ThreadingHTTPServer):
    def __init__(self, folder: Path) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.url = folder.resolve(), f"http://127.0.0.1:{self.server_port}"
        self.reports: Queue[Any] = Queue()
        Thread(target=self.serve_forever, daemon=True).start()


class Handler(BaseHTTPRequestHandler):
    server: Server

    def do_GET(self) -> None:
        name = urlsplit(self.path).path.lstrip("/")
        path = (self.server.folder / name).resolve()
        if not name:
            path = Path(__file__).with_name("page.html")
        elif not (path.is_relative_to(self.server.folder) and path.is_file()):
            self.send_error(404)
            return
        data = path.read_bytes()
        # Players seek in a file only if the server takes ranges.
        part = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        self.send_response(206 if part else 200)
        if part:
            first, last = int(part[1]), min(int(part[2] or len(data)), len(data) - 1)
            self.send_header("Content-Range", f"bytes {first}-{last}/{len(data)}")
            data = data[first : last + 1]
        self.send_header("Content-Type", TYPES.get(path.suffix, "video/mp4"))
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(data)

    def do_POST(self) -> None:
        report = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(204)
        self.end_headers()
        self.server.reports.put(report)

    def log_message(self, *_: object, **__: object) -> None:
        pass


def watch(server: Server, paths: list[str], frames: int, rate: int) -> dict[str, Any]:
    """The page's report for each path."""
    query = urlencode({"path": paths, "frames": frames, "rate": rate}, doseq=True)
    # Chromium refuses to start as root with its sandbox.
    flags = FLAGS + ["--no-sandbox"] * (os.geteuid() == 0)
    log = server.folder / "chromium.log"
    with log.open("w") as output:
        chromium = subprocess.Popen(
            [
                "chromium",
                *flags,
                f"--user-data-dir={server.folder}/profile",
                f"{server.url}/?{query}",
            ],
            env=environment(with_plugin=False),
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    Thread(target=lambda: server.reports.put(chromium.wait()), daemon=True).start()
    reports = {}
    try:
        for path in paths:
            reports[path] = server.reports.get(timeout=TIME_LIMIT)
            if isinstance(reports[path], int):
                raise Failure(f"Chromium has quit: {log.read_text()}")
    except Empty:
        raise Failure(f"Chromium stalls on {path}: {log.read_text()}") from None
    finally:
        with suppress(ProcessLookupError):
            os.killpg(chromium.pid, signal.SIGKILL)
        chromium.wait()
    return reports
