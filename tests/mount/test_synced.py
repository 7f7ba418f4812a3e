"""Every way of asking for durability other than a plain fsync, and what happens when the commit fails."""

import ctypes
import ctypes.util
import mmap
import os
import struct

import pytest
from everyday import KEEP_SIZE, PUNCH_HOLE, fallocate, memory_pool, mount_settled, opened, outcome, run
from harness import cannot_run
from mishaps import PAGE, stopped, write_synced

OLD, NEW = b"o" * PAGE, b"N" * PAGE


@pytest.fixture
def pool(make_pool, make_drive):
    """It commits only when asked to, and holds two pages in `file` and one in `source`."""
    made = memory_pool(make_pool, make_drive, "mds 3 2", commit_interval="1h")
    write_synced(mount_settled(made) / "file", OLD + OLD)
    write_synced(made.mnt / "source", NEW)
    return made


def after_a_crash(pool):
    pool.kill()
    return (pool.mount() / "file").read_bytes()


def submit(file, flags=0):
    """Writes the first page through io_submit."""
    aio = ctypes.CDLL(ctypes.util.find_library("aio") or cannot_run("libaio is not installed"))
    context, event, pwrite = ctypes.c_void_p(), (ctypes.c_int64 * 4)(), 1
    with mmap.mmap(-1, PAGE) as aligned:
        aligned[:] = NEW
        address = ctypes.addressof(ctypes.c_char.from_buffer(aligned))
        request = ctypes.c_char_p(struct.pack("=QIIHhIQQ24x", 0, 0, flags, pwrite, 0, file, address, PAGE))
        assert aio.io_setup(1, ctypes.byref(context)) == 0
        assert aio.io_submit(context, ctypes.c_long(1), ctypes.byref(request)) == 1
        assert aio.io_getevents(context, ctypes.c_long(1), ctypes.c_long(1), event, None) == 1
        aio.io_destroy(context)
    assert event[2] == PAGE


def write_page(file, flags=0):
    with mmap.mmap(-1, PAGE) as aligned:
        aligned[:] = NEW
        assert os.pwritev(file, [aligned], 0, flags) == PAGE


@pytest.mark.parametrize("write, direct", [(submit, os.O_DIRECT), (submit, 0), (write_page, os.O_DIRECT)],
                         ids=["queued and direct", "queued", "direct"])
@pytest.mark.parametrize("asked_by", ["O_SYNC", "O_DSYNC", "RWF_SYNC", "RWF_DSYNC", "-o sync"])
def test_a_synced_write_is_there_after_a_crash(pool, write, direct, asked_by):
    if asked_by == "-o sync":
        pool.remount("sync")
    at_open, at_write = (getattr(os, asked_by) if asked_by.startswith(kind) else 0 for kind in ("O_", "RWF_"))
    with opened(pool.mnt / "file", os.O_WRONLY | direct | at_open) as file:
        write(file, at_write)
    assert after_a_crash(pool) == NEW + OLD


def test_a_synced_write_through_io_uring_is_there_after_a_crash(pool):
    parameters, io_uring_setup = ctypes.create_string_buffer(120), 425
    if (ring := ctypes.CDLL(None).syscall(io_uring_setup, 1, parameters)) < 0:
        cannot_run("io_uring is switched off")
    os.close(ring)
    run("fio", "--name=write", f"--filename={pool.mnt}/file", "--ioengine=io_uring", "--direct=1", "--sync=dsync",
        "--rw=write", f"--size={PAGE}", "--buffer_pattern=0x4e")
    assert after_a_crash(pool) == NEW + OLD


def copy_in(root, file):
    with opened(root / "source", os.O_RDONLY) as source:
        assert os.copy_file_range(source, file, PAGE, 0, 0) == PAGE


CHANGES = {
    "truncate": (lambda root, file: os.ftruncate(file, PAGE), OLD),
    "allocate": (lambda root, file: fallocate(file, 0, 0, 3 * PAGE), OLD + OLD + bytes(PAGE)),
    "punch": (lambda root, file: fallocate(file, PUNCH_HOLE | KEEP_SIZE, 0, PAGE), bytes(PAGE) + OLD),
    "copy": (copy_in, NEW + OLD),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_through_a_sync_descriptor_is_there_after_a_crash(pool, change):
    make, result = CHANGES[change]
    with opened(pool.mnt / "file", os.O_WRONLY | os.O_DSYNC) as file:
        make(pool.mnt, file)
    assert after_a_crash(pool) == result


def test_under_dirsync_a_new_name_is_there_after_a_crash(pool):
    (pool.remount("dirsync") / "source").rename(pool.mnt / "file")
    assert after_a_crash(pool) == NEW


def fail_the_next_commit(pool):
    with stopped(pool):
        for log in (log for disk in pool.disks[:2] for log in disk.glob("catalog/*.log@*")):
            log.unlink()


def mount_with_sync(pool):
    pool.remount("sync")
    pool.run("scrub")
    write_synced(pool.mnt / "other", b"starts a log")
    assert (pool.mnt / "file").read_bytes() == OLD + OLD
    return pool.mnt


def test_after_a_rename_whose_commit_failed_writes_go_to_the_file_that_has_the_name(pool):
    mnt = mount_with_sync(pool)
    fail_the_next_commit(pool)
    assert outcome(os.rename, mnt / "source", mnt / "file") == "EIO"
    pool.wait_for("healthy")
    assert not (mnt / "source").exists()
    write_synced(mnt / "file", b"more", PAGE)
    assert after_a_crash(pool) == NEW + b"more"


@pytest.mark.parametrize("change", CHANGES)
def test_after_a_change_whose_commit_failed_reads_show_what_the_pool_holds(pool, change):
    make, result = CHANGES[change]
    with opened(mount_with_sync(pool) / "file") as file:
        fail_the_next_commit(pool)
        assert outcome(make, pool.mnt, file) == "EIO"
        pool.wait_for("healthy")
        assert os.pread(file, 4 * PAGE, 0) == result
        os.pwrite(file, b"!", 0)
    assert after_a_crash(pool) == b"!" + result[1:]
