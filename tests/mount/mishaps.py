"""What goes wrong with disks, and how to tell that a pool has come through it."""

import contextlib
import fcntl
import hashlib
import os
import shutil
import signal
import struct
import subprocess
import threading
from pathlib import Path

from harness import KIB, MAIN_CODES, MIB, noise, wait_until

PAGE, STRIPE = 4 * KIB, 256 * KIB
ALL_CODES = [*MAIN_CODES, "rbt 6 4 5"]
# Seconds for a command that must not wait: ample on a slow machine, and far less than the wait would be.
PROMPTLY = 15


def write_synced(path, content, offset=None):
    """Replaces the file's contents, or with `offset` only a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "wb" if offset is None else "r+b") as file:
        file.seek(offset or 0)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def sample_files(mebibytes, seed=0):
    """One large file, and files that end up in the catalog, in short stripes and in several stripes."""
    sizes = [0, 1, 900, 5000, 40_000, STRIPE, STRIPE + 1, 700_000]
    files = {f"folder{i % 3}/file{i}": noise(size, seed + i) for i, size in enumerate(sizes)}
    return {**files, "large": noise(mebibytes * MIB, seed + 100)}


def write_files(root, files):
    for name, content in files.items():
        write_synced(root / name, content)
    return files


def assert_holds(root, files):
    """Exactly these files, read past the kernel's cache."""
    names = {str(path.relative_to(root)) for path in root.rglob("*") if not path.is_dir()}
    assert names == set(files), names ^ set(files)
    for name, content in files.items():
        with open(root / name, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            same = file.read() == content
        assert same, f"{name} differs"


def take_away(*disks):
    for disk in disks:
        disk.rename(f"{disk}.away")


def bring_back(*disks):
    for disk in disks:
        Path(f"{disk}.away").rename(disk)


@contextlib.contextmanager
def without(*disks):
    take_away(*disks)
    yield
    bring_back(*disks)


def swap_for_blank(*disks):
    for disk in disks:
        shutil.rmtree(disk)
        disk.mkdir()


def assert_redundant(pool, files):
    """The pool is healthy, and every file reads without each run of n - k disks. Leaves it unmounted."""
    if pool.daemon:
        pool.unmount()
    status = pool.status()
    spare = status["code"]["n"] - status["code"]["k"]
    assert (status["state"], status["tolerates"], status["warnings"]) == ("healthy", spare, []), status
    disks = [Path(disk["path"]) for disk in status["disks"]]
    for first in range(0, len(disks), spare):
        with without(*(disks + disks)[first:first + spare]):
            assert_holds(pool.mount("ro"), files)
            pool.unmount()


def scrub(pool):
    """Returns how many faults it healed."""
    pool.run("scrub", "--check")
    return pool.status()["last_scrub"]["healed"]


def disk_status(pool, disk):
    return next(entry for entry in pool.status()["disks"] if entry["path"] == str(disk))


def wait_for_disk(pool, disk, *states):
    wait_until(lambda: disk_status(pool, disk)["state"] in states, f"{disk} to be {' or '.join(states)}")


def wait_for_jobs(pool):
    wait_until(lambda: not pool.status()["progress"]["job"], "the job to end", 60)


def wait_for_progress(pool, job, share):
    def far_enough():
        progress = pool.status()["progress"]
        return progress["job"] == job and progress["done"] > share * progress["total"] > 0 and progress

    return wait_until(far_enough, f"{share:.0%} of the {job}")


def configure(pool, **settings):
    """Changes keys that the file has, and adds the others."""
    kept = [line for line in pool.conf.read_text().splitlines() if line.split(" =")[0] not in settings]
    pool.conf.write_text("\n".join([*kept, *(f"{key} = {value}" for key, value in settings.items()), ""]))


def segments(disk):
    return sorted((disk / "segments").iterdir())


def largest_segment(disk):
    return max(segments(disk), key=lambda path: path.stat().st_size)


def shard_bytes(*disks):
    total = 0
    for path in (path for disk in disks for path in segments(disk)):
        with contextlib.suppress(FileNotFoundError):
            total += path.stat().st_blocks * 512
    return total


def flip(path, offset, length=1):
    with open(path, "r+b") as file:
        old = os.pread(file.fileno(), length, offset)
        assert old, f"{path} ends before {offset}"
        os.pwrite(file.fileno(), old.translate(bytes(range(255, -1, -1))), offset)


def rot(path, step=16 * KIB):
    """Spoils every full-sized sequence in a segment file."""
    for offset in range(0, path.stat().st_size, step):
        flip(path, offset)


def fingerprint(*folders):
    """Differs after any write to them, even of the same bytes."""
    def mark(path):
        return path.lstat().st_ctime_ns, path.is_file() and hashlib.sha1(path.read_bytes()).digest()

    return {path: mark(path) for folder in folders for path in [folder, *folder.rglob("*")]}


def transferred(pool):
    """The bytes that the daemon has read and written through system calls."""
    counts = dict(line.split(": ") for line in Path(f"/proc/{pool.daemon.pid}/io").read_text().splitlines())
    return int(counts["rchar"]), int(counts["wchar"])


def shut_down(drive):
    """Makes every request to an ext4 or XFS drive fail, as when its cable is pulled."""
    fs_ioc_shutdown, without_log_flush = 0x8004587D, 2
    descriptor = os.open(drive, os.O_RDONLY)
    try:
        fcntl.ioctl(descriptor, fs_ioc_shutdown, struct.pack("I", without_log_flush))
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def frozen(drive):
    """Writes to the drive hang. No signal ends such a wait, so a timer thaws it whatever happens."""
    def thaw():
        subprocess.run(["fsfreeze", "--unfreeze", drive], capture_output=True)

    timer = threading.Timer(60, thaw)
    timer.start()
    try:
        subprocess.run(["fsfreeze", "--freeze", drive], check=True)
        yield
    finally:
        thaw()
        timer.cancel()


@contextlib.contextmanager
def stopped(pool):
    """Halts the daemon, so its files stand still, and every request to a disk inside its mount hangs."""
    pool.daemon.send_signal(signal.SIGSTOP)
    try:
        os.waitid(os.P_PID, pool.daemon.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        yield
    finally:
        pool.daemon.send_signal(signal.SIGCONT)


class Load:
    """Keeps reading a mount's files and syncing new ones, which it adds to `files`. Any error fails."""

    def __init__(self, root, files):
        self.root, self.files, self.rounds, self.error = root, files, 0, None
        self.done = threading.Event()
        self.thread = threading.Thread(target=self.work)

    def work(self):
        try:
            with open(self.root / "large", "rb", 0) as large:
                while not self.done.wait(0.15):
                    offset = self.rounds * 5 * STRIPE % len(self.files["large"])
                    os.posix_fadvise(large.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                    same = os.pread(large.fileno(), MIB, offset) == self.files["large"][offset:offset + MIB]
                    assert same, f"wrong bytes at {offset}"
                    new = {f"load/{self.rounds % 8}": noise(STRIPE + 50_000, self.rounds)}
                    self.files.update(write_files(self.root, new))
                    self.rounds += 1
        except Exception as error:
            self.error = error

    def go_on(self, rounds=2):
        goal = self.rounds + rounds
        wait_until(lambda: self.rounds >= goal or self.error, "reads and writes to go on")

    def __enter__(self):
        self.thread.start()
        self.go_on(1)
        return self

    def __exit__(self, *_):
        self.done.set()
        self.thread.join()
        if self.error:
            raise self.error
