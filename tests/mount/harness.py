"""A pool driven through the sxrfs command, as a user would."""

import contextlib
import json
import os
import random
import shutil
import subprocess
import threading
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SXRFS = Path(os.environ.get("SXRFS", ROOT / "build" / "sxrfs"))
KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
MAIN_CODES = ["msr 6 3 4", "mbr 6 3 4", "mds 6 4"]


def cannot_run(why):
    if os.environ.get("CI"):
        pytest.fail(f"this test cannot run: {why}")
    pytest.skip(f"THIS TEST DID NOT RUN: {why}")


def sxrfs(*words, expect=0, timeout=300, **options):
    """Runs the command. `expect` is an exit code, a tuple of them, or None for any."""
    done = subprocess.run([SXRFS, *map(str, words)], capture_output=True, text=True, errors="surrogateescape",
                          timeout=timeout, **options)
    wanted = expect if isinstance(expect, tuple) else (expect,)
    assert expect is None or done.returncode in wanted, f"{done.args}: {done.returncode}\n{done.stdout}{done.stderr}"
    return done


def wait_until(holds, what, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := holds()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return result


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def is_mounted(point):
    """Asks the mount table, since the mount itself may be dead."""
    escaped = str(point).replace("\\", r"\134").replace(" ", r"\040")
    return any(line.split()[4] == escaped for line in Path("/proc/self/mountinfo").read_text().splitlines())


def backing_bytes(*folders):
    total = 0
    for path in (path for folder in folders for path in Path(folder).rglob("*")):
        with contextlib.suppress(FileNotFoundError):  # A mounted pool deletes segments meanwhile.
            total += path.lstat().st_blocks * 512
    return total


class Pool:
    def __init__(self, home, code, disks=None):
        """`code` is a name, n, k and perhaps d. `disks` is a count or a list of paths."""
        self.home = home
        self.conf, self.mnt, self.log = home / "sxrfs.conf", home / "mnt", home / "daemon.log"
        self.mnt.mkdir(parents=True)
        name, *numbers = code.split()
        self.n, self.k = int(numbers[0]), int(numbers[1])
        self.code_flags = ["--code", name, *(word for pair in zip(["-n", "-k", "-d"], numbers) for word in pair)]
        disks = disks or self.n
        self.disks = [home / f"disk{i}" for i in range(disks)] if isinstance(disks, int) else list(disks)
        self.daemon = None

    def create(self, **settings):
        """Settings go into the configuration file. Late disks are not waited for unless a test asks."""
        keys = dict(zip((flag.lstrip("-") for flag in self.code_flags[::2]), self.code_flags[1::2]))
        lines = [*{**keys, "wait_for_disks": "0s", **settings}.items(), *(("disk", disk) for disk in self.disks)]
        self.conf.write_text("[pool]\n" + "".join(f"{key} = {value}\n" for key, value in lines))
        sxrfs("create", self.conf)

    def mount(self, options=None, prefix=(), **popen):
        """Runs the daemon in the foreground, so that its id, log and exit code are known."""
        assert self.daemon is None
        with open(self.log, "a") as log:
            command = [*prefix, SXRFS, "mount", self.conf, self.mnt, "-f", *(["-o", options] if options else [])]
            self.daemon = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **popen)
        wait_until(lambda: is_mounted(self.mnt) or self.daemon.poll() is not None, "the mount", 60)
        assert self.daemon.poll() is None, self.log.read_text()
        os.statvfs(self.mnt)
        return self.mnt

    def unmount(self):
        sxrfs("unmount", self.mnt)
        code, self.daemon = self.daemon.wait(30), None
        assert code == 0, self.log.read_text()

    def remount(self, options=None):
        self.unmount()
        return self.mount(options)

    def abort(self):
        self.daemon.kill()
        subprocess.run(["umount", "-c", "-f", self.mnt], capture_output=True)

    def kill(self):
        """A crash of the daemon. The page cache, and so all that it has written, survives."""
        self.daemon.kill()
        subprocess.run(["umount", "-c", "-f", "-l", self.mnt], capture_output=True)
        self.daemon.wait(30)
        self.daemon = None

    def run(self, command, *words, **options):
        return sxrfs(command, self.conf, *words, **options)

    def status(self):
        return json.loads(self.run("status", "--json", expect=(0, 3, 4)).stdout)

    def wait_for(self, state, seconds=60):
        return wait_until(lambda: (status := self.status())["state"] == state and status, state, seconds)

    def destroy(self, *numbers):
        for number in numbers:
            shutil.rmtree(self.disks[number])

    def finish(self):
        """Kills a daemon that is still there, and fails if it had died or a sanitizer had spoken."""
        died = self.daemon and self.daemon.poll()
        if self.daemon:
            self.kill()
        if is_mounted(self.mnt):
            subprocess.run(["umount", "-l", self.mnt], check=True)
        log = self.log.read_text(errors="replace") if self.log.exists() else ""
        print(log[-4000:])
        assert not died and "Sanitizer" not in log and "runtime error" not in log, log[-8000:]

    @staticmethod
    @contextlib.contextmanager
    def watchdog(pools, seconds):
        """A request that a daemon has taken cannot be interrupted, so only its death ends the wait."""
        timer = threading.Timer(seconds, lambda: [pool.abort() for pool in pools if pool.daemon])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
