"""Extended attributes and times."""

import mmap
import os
import time

import pytest
from everyday import (EXCHANGE, KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, copy_range, fallocate, libc, memory_pool,
                      opened, outcome, rename, run)
from harness import MIB, noise
from like_ext4 import like_ext4

CLOCK_REALTIME_COARSE = 5
DAY = 86400


@like_ext4
def test_xattrs(root):
    (root / "file").touch()
    (root / "folder").mkdir()
    (root / "link").symlink_to("file")
    os.mkfifo(root / "pipe")
    names = ["user.a", "user.", "user.\udcff=", "trusted.a", "security.a", "system.a", "other.a", "bare",
             "user." + "n" * 250, "user." + "n" * 251]
    here = {"follow_symlinks": False}
    for path in sorted(root.iterdir()):
        for name in names:
            yield path.name, name[:20], [
                outcome(os.setxattr, path, name, b"x", os.XATTR_REPLACE, **here),
                outcome(os.removexattr, path, name, **here),
                outcome(os.setxattr, path, name, b"", os.XATTR_CREATE, **here),
                outcome(os.setxattr, path, name, b"x", os.XATTR_CREATE, **here),
                outcome(os.setxattr, path, name, b"\0\xff" * 50, os.XATTR_REPLACE, **here),
                outcome(os.getxattr, path, name, **here)]
    file = bytes(root / "file")
    yield libc.getxattr(file, b"user.a", None, 0), libc.getxattr(file, b"user.a", bytes(99), 99)
    yield libc.listxattr(file, None, 0), libc.listxattr(file, bytes(5), 5)
    os.setxattr(file, "user.empty", b"")
    os.removexattr(file, "user.a")
    yield outcome(os.getxattr, file, "user.a")


def test_the_largest_xattr_is_kept(make_pool, make_drive):
    pool = memory_pool(make_pool, make_drive)
    os.setxattr(pool.mount(), "user.large", noise(65536))
    assert os.getxattr(pool.remount(), "user.large") == noise(65536)


def with_file(action, flags=os.O_RDWR):
    def act(folder):
        with opened(folder / "file", flags) as file:
            action(file)
    return act


def write_mapped(file):
    with mmap.mmap(file, 0) as pages:
        pages[:4] = b"edit"
        pages.flush()


ACTIONS = {
    "nothing": lambda folder: None,
    "open": with_file(lambda file: None),
    "read": with_file(lambda file: os.read(file, 10), os.O_RDONLY),
    "read for update": with_file(lambda file: os.read(file, 10)),
    "read without atime": with_file(lambda file: os.read(file, 10), os.O_RDONLY | os.O_NOATIME),
    "write": with_file(lambda file: os.write(file, b"edit")),
    "write nothing": with_file(lambda file: os.write(file, b"")),
    "open and truncate": with_file(lambda file: None, os.O_WRONLY | os.O_TRUNC),
    "shrink": lambda folder: os.truncate(folder / "file", 1),
    "grow": lambda folder: os.truncate(folder / "file", MIB),
    "allocate": with_file(lambda file: fallocate(file, 0, 0, MIB)),
    "punch": with_file(lambda file: fallocate(file, PUNCH_HOLE | KEEP_SIZE, 0, 4096)),
    "zero": with_file(lambda file: fallocate(file, ZERO_RANGE, 0, 4096)),
    "fsync": with_file(os.fsync),
    "chmod": lambda folder: os.chmod(folder / "file", 0o600),
    "chown": lambda folder: os.chown(folder / "file", 1, 1),
    "touch": lambda folder: os.utime(folder / "file"),
    "set xattr": lambda folder: os.setxattr(folder / "file", "user.new", b""),
    "remove xattr": lambda folder: os.removexattr(folder / "file", "user.old"),
    "link": lambda folder: os.link(folder / "file", folder / "new"),
    "unlink": lambda folder: os.unlink(folder / "file"),
    "rename": lambda folder: os.rename(folder / "file", folder / "new"),
    "replace": lambda folder: os.rename(folder / "symlink", folder / "file"),
    "exchange": lambda folder: rename(folder / "symlink", folder / "file", EXCHANGE),
    "mkdir": lambda folder: os.mkdir(folder / "new"),
    "fail to mkdir": lambda folder: outcome(os.mkdir, folder / "file"),
    "list": os.listdir,
    "readlink": lambda folder: os.readlink(folder / "symlink"),
}


def times(descriptor):
    info = os.fstat(descriptor)
    return {"atime": info.st_atime_ns, "mtime": info.st_mtime_ns, "ctime": info.st_ctime_ns}


def wait_for_a_later_time():
    """ext4 takes its times from the coarse clock, which lags by a tick or more."""
    now = time.time_ns()
    while time.clock_gettime_ns(CLOCK_REALTIME_COARSE) <= now:
        time.sleep(0.002)


def moved_by(action, *paths):
    """Which times of each path the action advances."""
    held = [os.open(path, os.O_PATH | os.O_NOFOLLOW) for path in paths]
    try:
        before = [times(descriptor) for descriptor in held]
        wait_for_a_later_time()
        action()
        return [[kind for kind, now in times(descriptor).items() if now > old[kind]]
                for descriptor, old in zip(held, before)]
    finally:
        for descriptor in held:
            os.close(descriptor)


@like_ext4
def test_each_call_advances_the_right_times(root):
    for name, action in ACTIONS.items():
        folder = root / name
        folder.mkdir()
        (folder / "file").write_bytes(noise(10_000))
        os.setxattr(folder / "file", "user.old", b"")
        (folder / "symlink").symlink_to("file")
        yield name, moved_by(lambda: action(folder), folder, folder / "file", folder / "symlink")


@like_ext4
def test_mapped_writes_and_copies_advance_the_mtime(root):
    (root / "file").write_bytes(noise(MIB))
    yield "mtime" in moved_by(lambda: with_file(write_mapped)(root), root / "file")[0]
    with opened(root / "file") as source, opened(root / "copy") as target:
        yield moved_by(lambda: copy_range(source, target, MIB), root / "copy")


@like_ext4
def test_relatime(root):
    file = root / "file"
    file.write_text("content")
    assert moved_by(file.read_text, file) == [["atime"]]
    assert moved_by(file.read_text, file) == [[]]
    file.write_text("changed")
    yield moved_by(file.read_text, file)
    os.utime(file, (time.time() - 2 * DAY, time.time() - 3 * DAY))
    yield moved_by(file.read_text, file), moved_by(file.read_text, file)
    os.utime(file, (time.time() + DAY, time.time() - DAY))
    yield moved_by(file.read_text, file)
    yield moved_by(lambda: os.listdir(root), root), moved_by(lambda: os.listdir(root), root)


@pytest.mark.parametrize("option", ["noatime", "ro"])
def test_reading_leaves_the_atime_when_asked(make_pool, make_drive, option):
    pool = memory_pool(make_pool, make_drive)
    file = pool.mount() / "file"
    file.write_text("content")
    os.utime(file, (1, 2))
    pool.remount(option)
    assert file.read_text() == "content"
    pool.remount()
    assert file.stat().st_atime == 1


def test_a_time_set_before_close_is_exact_after_a_remount(make_pool, make_drive):
    pool = memory_pool(make_pool, make_drive)
    mnt = pool.mount()
    moments = [0, 1, -1, -(1 << 31) * 10**9 + 7, 1_234_567_890_123_456_789, (1 << 33) * 10**9 + 999_999_999]
    for moment in moments:
        for size in 10, MIB + 10:
            with opened(mnt / f"{moment} {size}") as file:
                os.write(file, noise(size))
                os.utime(file, ns=(moment + 1, moment))
        (mnt / f"{moment} folder").mkdir()
        (mnt / f"{moment} link").symlink_to("nowhere")
        for kind in "folder", "link":
            os.utime(mnt / f"{moment} {kind}", ns=(moment + 1, moment), follow_symlinks=False)
    changed = {path: path.lstat().st_ctime_ns for path in mnt.iterdir()}
    pool.remount()
    for path, ctime in changed.items():
        info, moment = path.lstat(), int(path.name.split()[0])
        assert (info.st_atime_ns, info.st_mtime_ns, info.st_ctime_ns) == (moment + 1, moment, ctime)


@pytest.mark.parametrize("when", ["after unmapping", "while mapped"])
def test_a_time_set_after_a_mapped_write_is_kept(make_pool, make_drive, when):
    pool = memory_pool(make_pool, make_drive)
    with opened(pool.mount() / "file") as file:
        os.ftruncate(file, MIB)
        with mmap.mmap(file, 0) as pages:
            pages[:] = noise(MIB)
            if when == "after unmapping":
                pages.close()
            os.utime(file, ns=(5, 7))
    assert (pool.remount() / "file").stat().st_mtime_ns == 7
    assert (pool.mnt / "file").read_bytes() == noise(MIB)


def test_a_second_rsync_changes_nothing(make_pool, make_drive):
    source = make_drive(512, "ext4") / "source"
    (source / "folder").mkdir(parents=True)
    for size in 0, 1, 5000, MIB + 1:
        (source / "folder" / str(size)).write_bytes(noise(size))
    os.link(source / "folder/5000", source / "hard")
    (source / "soft").symlink_to("folder/1")
    os.mkfifo(source / "pipe")
    os.chown(source / "hard", 1234, 5678)
    os.chmod(source / "hard", 0o6755)
    os.setxattr(source / "folder/1", "user.note", b"\0binary\xff")
    run("setfacl", "-m", "u:1234:rw,d:g:5678:rx", source / "folder")
    run("setfacl", "-m", "g:99:r", source / "folder/0")
    pool = memory_pool(make_pool, make_drive)
    rsync = ("rsync", "-aHAX", "--itemize-changes", "--modify-window=-1", "--delete", source, pool.mount())
    assert "source/folder/1048577" in run(*rsync)
    assert run(*rsync) == ""
    pool.remount()
    assert run(*rsync, "--checksum") == ""
