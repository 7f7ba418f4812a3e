"""Real programs that are hard on a filesystem."""

import contextlib
import json
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from everyday import full_scale, heavy, memory_pool, run
from harness import ROOT, cannot_run

TRANSFERS = """
import random, sqlite3, sys
writer = int(sys.argv[2])
chance = random.Random(writer)
database = sqlite3.connect(sys.argv[1], timeout=100, isolation_level=None)
database.executescript("pragma wal_autocheckpoint = 50; pragma mmap_size = 100000000")
for number in range(200):
    database.execute("begin immediate")
    for change in -7, 7:
        account = chance.randrange(100)
        database.execute("update accounts set balance = balance + ? where id = ?", (change, account))
    database.execute("insert into receipts values (?, ?, ?)", (writer, number, chance.randbytes(number * 99)))
    database.execute("commit")
    assert database.execute("select sum(balance) from accounts").fetchone() == (0,)
"""


@pytest.mark.parametrize("journal", ["wal", heavy("delete")])
def test_two_processes_share_an_sqlite_database(make_pool, make_drive, journal):
    pool = memory_pool(make_pool, make_drive)
    path = pool.mount() / "bank.db"
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        assert database.execute(f"pragma journal_mode = {journal}").fetchone() == (journal,)
        database.executescript("create table accounts (id integer primary key, balance);"
                               "create table receipts (writer, number, scan, primary key (writer, number))")
        database.executemany("insert into accounts values (?, 0)", [(number,) for number in range(100)])
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda writer: run(sys.executable, "-c", TRANSFERS, path, writer), range(2)))
    pool.remount()
    with contextlib.closing(sqlite3.connect(path)) as database:
        assert database.execute("pragma integrity_check").fetchall() == [("ok",)]
        assert database.execute("select count(*) from receipts").fetchone() == (400,)
        assert database.execute("select sum(balance) from accounts").fetchone() == (0,)


def clone_and_build(pool, folder, target, *settings):
    if not (ROOT / ".git").exists():
        cannot_run("the source is not a git checkout")
    clone = pool.mount() / "clone"
    # The setting lets root read a checkout that belongs to the user who ran sudo.
    run("git", "clone", "--no-local", "--upload-pack", "git -c safe.directory='*' upload-pack", ROOT, clone)
    build = clone / "build"
    run("cmake", "-S", clone, "-B", build, "-G", "Unix Makefiles", "-DCMAKE_BUILD_TYPE=None", *settings)
    assert "Building" in run("make", "-C", build / folder, target)
    run("git", "-C", clone, "gc", "--quiet")
    pool.remount()
    run("git", "-C", clone, "fsck", "--full", "--strict")
    assert run("git", "-C", clone, "status", "--porcelain", "--", ".", ":!build") == ""
    assert "Building" not in run("make", "-C", build / folder, target)
    return build


@pytest.mark.heavy
def test_git_clone_and_a_small_build(make_pool, make_drive):
    build = clone_and_build(memory_pool(make_pool, make_drive), "config", "values.o",
                            "-DCMAKE_UNITY_BUILD=OFF")
    assert "sxrfs" in run("nm", *build.rglob("values.cpp.o"))


@pytest.mark.long
@pytest.mark.time_limit(3000)
def test_git_clone_and_the_whole_build(make_pool):
    build = clone_and_build(make_pool(), ".", "all")
    assert json.loads(run(build / "sxrfs", "plan", 6, "--json"))["codes"]


FIO_JOBS = {
    "sequential": ["--rw=write", "--bs=1m"],
    "unaligned": ["--rw=randwrite", "--bsrange=512-70k", "--fsync=64"],
    "direct and queued": ["--rw=randwrite", "--bs=4k", "--direct=1", "--ioengine=libaio", "--iodepth=16"],
    "mapped": ["--rw=randwrite", "--bs=16k", "--ioengine=mmap"],
}


@pytest.mark.parametrize("job", FIO_JOBS)
@pytest.mark.parametrize("mebibytes", [8, full_scale(256, 600)])
def test_fio_verifies_what_it_wrote(make_pool, make_drive, job, mebibytes):
    pool = memory_pool(make_pool, make_drive, mebibytes=4096)

    def fio(*more):
        report = run("fio", "--name=job", f"--directory={pool.mnt}", f"--size={mebibytes}m", "--numjobs=2",
                     "--verify=crc32c", "--verify_fatal=1", "--verify_state_save=0", "--randseed=1",
                     "--output-format=json", *FIO_JOBS[job], *more, cwd=pool.home)
        jobs = json.loads(report[report.index("{"):])["jobs"]
        assert [done["error"] for done in jobs] == [0, 0]
        assert all(done["read"]["io_kbytes"] >= mebibytes * 1000 for done in jobs)

    pool.mount()
    fio()
    pool.unmount()
    pool.destroy(0, 3)
    pool.mount()
    fio("--verify_only")
