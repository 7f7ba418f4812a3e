"""The requests that an sxrfs daemon makes of its segment files, as strace sees them."""

import re
import signal
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass

from filesystems import Sxrfs

LINE = re.compile(r"([\d.]+) p(read|write)64\(\d+<(.*/segments/.*)>, .*, (\d+), (\d+)\) += \d+.*<([\d.]+)>")


@dataclass
class Request:
    start: float
    end: float
    kind: str
    path: str
    size: int
    offset: int


def trace(pool: Sxrfs, work: Callable[[], object], delay_ms: int = 0) -> list[Request]:
    """With a delay, every read and write waits that long first, as if for a seek."""
    calls = "pread64,pwrite64"
    delay = ["-e", f"inject={calls}:delay_enter={delay_ms}ms"] if delay_ms else []
    prefix = pool.home / "trace"
    tracer = subprocess.Popen(["strace", "-ff", "-qq", "-y", "-ttt", "-T", "-s", "0", "-e", f"trace={calls}", *delay,
                               "-o", prefix, "-p", str(pool.daemon.pid)])
    time.sleep(0.5)
    try:
        work()
    finally:
        tracer.send_signal(signal.SIGINT)
        tracer.wait()
    requests = []
    for log in pool.home.glob("trace.*"):
        for start, kind, path, size, offset, took in LINE.findall(log.read_text()):
            requests.append(Request(float(start), float(start) + float(took), kind, path, int(size), int(offset)))
        log.unlink()
    return sorted(requests, key=lambda request: request.start)


def summarise(requests: list[Request], kind: str) -> dict[str, float]:
    requests = [request for request in requests if request.kind == kind]
    last: dict[str, int] = {}
    forward = 0
    for request in requests:
        forward += request.offset >= last.get(request.path, 0)
        last[request.path] = request.offset
    return {
        "mean request, KiB": sum(request.size for request in requests) / len(requests) / 1024,
        "forward, %": 100 * forward / len(requests),
        "disks busy at once": sum(r.end - r.start for r in requests) / (requests[-1].end - requests[0].start),
    }
