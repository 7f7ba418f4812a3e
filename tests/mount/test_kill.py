"""kill -9 of a busy daemon loses nothing that was synced."""

import contextlib
import itertools
import os
import random
import shutil
import threading
import time
from pathlib import Path

import pytest
from harness import KIB, MIB, noise, wait_until
from mishaps import ALL_CODES, assert_redundant, bring_back, scrub, take_away, write_synced

pytest_plugins = ["stocked_pools"]

SOURCE = noise(4 * MIB)


def piece(number, size):
    start = number * 4099 % (len(SOURCE) - size)
    return SOURCE[start:start + size]


def opened(folder, name, flags):
    """By descriptor, so that nothing lands in the bare mount point once the mount has gone."""
    return open(os.open(name, flags | os.O_WRONLY | os.O_CREAT, 0o644, dir_fd=folder), "wb", 0)


class Appender:
    def __init__(self):
        self.before = self.synced = self.sent = b""

    def step(self, folder, chance):
        if len(self.synced) > 3 * MIB:
            self.synced, flags = b"", os.O_TRUNC
        else:
            flags = os.O_APPEND
        record = piece(chance.getrandbits(20), chance.choice([30, 5000, 70_000, 600_000]))
        self.before, self.sent = self.sent, self.synced + record
        with opened(folder, "log", flags) as log:
            assert log.write(record) == len(record)
            os.fsync(log.fileno())
            self.before = self.synced = self.sent

    def check(self, mnt):
        found = (mnt / "log").read_bytes()
        whole = found == self.before or (found.startswith(self.synced) and self.sent.startswith(found))
        assert whole, f"the log has {len(found)} bytes, and {len(self.synced)} were synced"
        self.before = self.synced = self.sent = found


class Overwriter:
    """A database: each page holds what was last synced, or what was being written."""

    def __init__(self):
        self.synced = self.sent = bytes(2 * MIB)

    def step(self, folder, chance):
        size = chance.choice([100, 4 * KIB, 64 * KIB, 700 * KIB])
        offset, new = chance.randrange(len(self.synced) - size), piece(chance.getrandbits(20), size)
        self.sent = self.synced[:offset] + new + self.synced[offset + size:]
        with opened(folder, "database", 0) as database:
            assert os.pwrite(database.fileno(), new, offset) == size
            os.fdatasync(database.fileno())
            self.synced = self.sent

    def check(self, mnt):
        found = (mnt / "database").read_bytes()
        assert len(found) == len(self.synced)
        for offset in range(0, len(found), 4 * KIB):
            page = slice(offset, offset + 4 * KIB)
            assert found[page] in (self.synced[page], self.sent[page]), f"the page at {offset}"
        self.synced = self.sent = found


class Replacer:
    """Saves by rename. Without `careful` it never syncs, so any earlier version may come back, but whole."""

    def __init__(self, name, careful):
        self.name, self.careful = name, careful
        self.versions = [(0, 0)]

    def step(self, folder, chance):
        version = chance.getrandbits(20), chance.choice([200, 9000, 300_000, 1_200_000])
        with opened(folder, f"{self.name}.new", os.O_TRUNC) as new:
            assert new.write(piece(*version)) == version[1]
            if self.careful:
                os.fsync(new.fileno())
        self.versions.append(version)
        os.rename(f"{self.name}.new", self.name, src_dir_fd=folder, dst_dir_fd=folder)
        if self.careful:
            os.fsync(folder)
            self.versions = [version]

    def check(self, mnt):
        found = (mnt / self.name).read_bytes()
        self.versions = [version for version in self.versions if piece(*version) == found]
        assert self.versions, f"{self.name} has {len(found)} bytes that are no version it may have"


def start_writers(pool):
    mnt = pool.mount()
    for name, size in {"log": 0, "database": 2 * MIB, "saved": 0, "hasty": 0}.items():
        write_synced(mnt / name, bytes(size))
    return [Appender(), Overwriter(), Replacer("saved", careful=True), Replacer("hasty", careful=False)]


def kill_under_load(pool, writers, chance):
    """Returns how many steps the writers completed."""
    folder, killed, errors, steps = os.open(pool.mnt, os.O_RDONLY), threading.Event(), [], itertools.count()

    def work(writer, seed):
        own = random.Random(seed)
        try:
            while True:
                writer.step(folder, own)
                next(steps)
        except Exception as error:
            if not killed.is_set():
                errors.append(error)

    threads = [threading.Thread(target=work, args=(writer, chance.random())) for writer in writers]
    for thread in threads:
        thread.start()
    time.sleep(chance.uniform(0.01, 0.15))
    killed.set()
    pool.kill()
    for thread in threads:
        thread.join()
    os.close(folder)
    assert not errors
    return next(steps)


@pytest.mark.parametrize("code, rounds", [
    ("msr 6 3 4", 10),
    *(pytest.param(code, 50, marks=pytest.mark.heavy) for code in ALL_CODES),
])
@pytest.mark.time_limit(240)
def test_kill_under_load(make_pool, make_disks, code, rounds):
    seed = f"{code}, {rounds}"
    print("seed:", seed)
    chance, pool = random.Random(seed), make_pool(code, make_disks(6))
    writers, mnt, steps = start_writers(pool), pool.mnt, 0
    # A slow machine needs more kills to get as much written.
    for kills in itertools.count():
        if kills >= rounds and steps > 2 * rounds:
            break
        steps += kill_under_load(pool, writers, chance)
        pool.mount()
        for writer in writers:
            writer.check(mnt)
    assert scrub(pool) == 0
    assert not any(disk["errors"] for disk in pool.status()["disks"])
    assert_redundant(pool, {path.name: path.read_bytes() for path in mnt.iterdir()})


def start_some_trouble(pool, chance, blanks):
    """Starts a job, or harms a disk if the pool can bear it. Returns the disks that it took away."""
    status = pool.status()
    disks = [Path(disk["path"]) for disk in status["disks"] if not disk["leaving"]]
    troubles = ["scrub", "restripe", "add" if len(disks) < 6 else "remove", "replace"]
    if status["state"] == "healthy":
        troubles += ["absence", "death"]
    trouble, disk = chance.choice(troubles), chance.choice(disks)
    print(trouble, disk, status["state"], status["progress"])
    if trouble == "absence":
        take_away(disk)
        return [disk]
    if trouble == "death":
        dead = disk.rename(next(blanks))
        disk.mkdir()
        shutil.rmtree(dead, ignore_errors=True)
    code = chance.choice(["msr -n 5 -k 3", "mbr -n 5 -k 2", "mds -n 4 -k 2", "rbt -n 5 -k 3"])
    command = {"death": ["repair"], "scrub": ["scrub"], "restripe": ["restripe", "--code", *code.split()],
               "add": ["add", next(blanks)], "remove": ["remove", disk],
               "replace": ["replace", disk, next(blanks)]}[trouble]
    pool.run(*command, "--no-wait")
    return []


@pytest.mark.parametrize("seed, rounds", [
    pytest.param(0, 20, marks=pytest.mark.heavy),
    *(pytest.param(seed, 60, marks=pytest.mark.long) for seed in range(1, 6)),
])
@pytest.mark.time_limit(240)
def test_kill_amid_failures_and_changes(stocked, seed, rounds):
    chance = random.Random(seed)
    pool, files = stocked("msr 5 3 4", mebibytes=16)
    blanks = (pool.disks[0].with_name(f"later{number}") for number in itertools.count())
    writers = start_writers(pool)
    for _ in range(rounds):
        absent = start_some_trouble(pool, chance, blanks)
        kill_under_load(pool, writers, chance)
        bring_back(*absent)
        pool.mount()
        for writer in writers:
            writer.check(pool.mnt)
        assert pool.status()["tolerates"] >= 1
    pool.run("repair")
    assert scrub(pool) == 0
    written = {path.name: path.read_bytes() for path in pool.mnt.iterdir() if path.is_file()}
    assert_redundant(pool, written | files)


def test_an_unsynced_write_is_committed_by_itself(make_pool):
    """The disks show when the commit has come, so that the test does not race the timer."""
    pool = make_pool()
    root = pool.mount()
    (root / "unsynced").write_bytes(b"a recognisable run of bytes")

    def logged(disk):
        with contextlib.suppress(FileNotFoundError):  # The mount deletes the previous log meanwhile.
            return any(b"a recognisable run" in log.read_bytes() for log in (disk / "catalog").glob("*.log@*"))

    wait_until(lambda: all(map(logged, pool.disks)), "a commit")
    pool.kill()
    assert (pool.mount() / "unsynced").read_bytes() == b"a recognisable run of bytes"
