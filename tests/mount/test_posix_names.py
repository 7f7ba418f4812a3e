"""Names, links, directories and file handles."""

import ctypes
import itertools
import os
import socket
import stat
import struct

import pytest
from everyday import (AT_FDCWD, EXCHANGE, NOREPLACE, assert_large, checked, evict_names, libc, memory_pool,
                      mount_settled, opened, outcome, rename, sync, used_bytes, write_large)
from harness import MIB, backing_bytes, wait_until
from like_ext4 import like_ext4


@like_ext4
def test_hard_links_are_one_file_at_once(root):
    first, second = root / "first", root / "folder" / "second"
    first.write_text("one")
    second.parent.mkdir()
    inode = first.stat().st_ino
    os.link(first, second)
    assert [(path.stat().st_ino, path.stat().st_nlink) for path in (first, second)] == [(inode, 2)] * 2
    second.write_text("written through the other name")
    second.chmod(0o600)
    yield first.read_text(), first.stat().st_mode
    yield outcome(os.link, first, second), outcome(os.link, second.parent, root / "again")
    os.link(first, root / "third")
    yield outcome(os.rename, first, root / "third"), first.exists()
    first.unlink()
    yield second.stat().st_nlink
    (root / "other").touch()
    os.rename(root / "other", root / "third")
    yield second.stat().st_nlink


@like_ext4
def test_special_files_work(root):
    os.mkfifo(root / "pipe")
    with opened(root / "pipe", os.O_RDWR) as pipe:
        os.write(pipe, b"through the pipe")
        yield os.read(pipe, 100)
    with (opened(root, os.O_RDONLY) as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as server,
          socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as client):
        server.bind(f"/proc/self/fd/{folder}/socket")
        client.sendto(b"through the socket", server.getsockname())
        yield server.recv(100)
    os.mknod(root / "zero", stat.S_IFCHR | 0o666, os.makedev(1, 5))
    with opened(root / "zero", os.O_RDONLY) as zero:
        yield os.read(zero, 10)
    os.mknod(root / "block", stat.S_IFBLK | 0o600, os.makedev(4095, 1048575))
    os.mknod(root / "plain", stat.S_IFREG | 0o640)
    os.link(root / "pipe", root / "same pipe")
    os.symlink("x" * 4095, root / "long")
    os.symlink(b"\xff\n/../\x01", root / "odd")
    yield outcome(os.symlink, "x" * 4096, root / "too long")


@like_ext4
def test_names_are_any_bytes_up_to_255(root):
    odd = [bytes([byte]) * 3 for byte in range(1, 256) if byte != ord("/")]
    names = [*odd, b"\xff" * 255, b"n" * 254, b"n" * 255, "\u00e9".encode(), "e\u0301".encode()]
    for name in names:
        (root / os.fsdecode(name)).write_bytes(name)
    assert sorted(os.listdir(bytes(root))) == sorted(names)
    for length in 256, 1024, 1025:
        long, short = root / ("n" * length), root / "aaa"
        calls = [long.touch, long.mkdir, long.stat, long.unlink, long.rmdir, lambda: os.mkfifo(long),
                 lambda: long.symlink_to("x"), lambda: os.link(short, long), lambda: short.rename(long),
                 lambda: long.rename(short)]
        assert set(map(outcome, calls)) == {"ENAMETOOLONG"}
    yield os.pathconf(root, "PC_NAME_MAX")


@like_ext4
def test_rename_with_every_flag_between_every_kind(root):
    def full(path):
        path.mkdir()
        (path / "inside").write_text(path.name)

    kinds = {"absent": lambda path: None, "file": lambda path: path.write_text(path.name), "empty": os.mkdir,
             "full": full, "symlink": lambda path: path.symlink_to(path.name + "-target")}
    every_flag = [0, NOREPLACE, EXCHANGE, NOREPLACE | EXCHANGE]
    for flags, old, new, far in itertools.product(every_flag, kinds, kinds, [False, True]):
        here = root / f"{flags}-{old}-{new}-{far}"
        there = here / "below" if far else here
        there.mkdir(parents=True)
        kinds[old](here / "old")
        kinds[new](there / "new")
        yield here.name, outcome(rename, here / "old", there / "new", flags)
        for path in filter(os.path.isdir, [here / "old", there / "new"]):
            assert (path / "..").samefile(path.parent)
    (root / "a/b/c").mkdir(parents=True)
    for flags in 0, EXCHANGE:
        yield outcome(rename, root / "a", root / "a/b/c", flags)
        yield outcome(rename, root / "a/b/c", root / "a", flags)


@like_ext4
def test_a_listing_follows_changes(root):
    for number in range(600):
        (root / f"{number:03}").touch()
    with os.scandir(root) as entries:
        seen = [next(entries).name for _ in range(300)]
        for number in range(100):
            (root / f"new{number}").touch()
        seen += [entry.name for entry in entries]
    yield sorted(name for name in seen if not name.startswith("new"))
    os.rename(root / "000", root / "renamed")
    os.mkdir(root / "folder")
    rename(root / "001", root / "folder", EXCHANGE)
    os.unlink(root / "002")
    yield sorted((entry.name, entry.is_dir(), entry.inode() == entry.stat().st_ino)
                 for entry in os.scandir(root))


def test_a_listing_shows_once_a_file_that_is_renamed_meanwhile(make_pool):
    root = make_pool().mount()
    names = [f"{number:0100}" for number in range(600)]
    for name in names:
        (root / name).touch()
    with os.scandir(root) as entries:
        seen = [next(entries).name]
        for name in names:
            (root / name).rename(root / f"{name}.new")
        seen += [entry.name for entry in entries]
    assert sorted(name.removesuffix(".new") for name in seen) == names


@like_ext4
def test_an_unlinked_open_file_stays_usable_and_unseen(root):
    (root / "folder").mkdir()
    with opened(root / "folder/file") as file, opened(root / "folder", os.O_RDONLY) as folder:
        os.write(file, b"before")
        os.unlink(root / "folder/file")
        assert os.listdir(root / "folder") == []
        os.rmdir(root / "folder")
        os.pwrite(file, b"after", MIB)
        os.ftruncate(file, MIB + 3)
        os.fchmod(file, 0o600)
        os.setxattr(file, "user.note", b"kept")
        os.fsync(file)
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        yield os.pread(file, 8, 0), os.pread(file, 8, MIB), os.getxattr(file, "user.note")
        yield os.fstat(file).st_nlink, os.fstat(file).st_mode, os.fstat(folder).st_nlink
        yield os.listdir(folder), outcome(os.mkdir, "new", dir_fd=folder)


@pytest.mark.parametrize("ending", ["close", "crash"])
def test_an_unlinked_open_file_is_freed_in_the_end(make_pool, make_drive, ending):
    pool = memory_pool(make_pool, make_drive)
    mnt = mount_settled(pool)
    empty = backing_bytes(*pool.disks)
    write_large(mnt / "file", 32)
    with open(mnt / "file", "rb", 0) as file:
        (mnt / "file").unlink()
        sync(mnt)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        assert_large(mnt / f"/proc/self/fd/{file.fileno()}", 32 * MIB)
        assert used_bytes(mnt) >= 32 * MIB
        if ending == "crash":
            pool.kill()
            outcome(file.close)
            pool.mount()
    wait_until(lambda: sync(mnt) or backing_bytes(*pool.disks) < empty + 4 * MIB, "the space to come back")
    assert os.listdir(mnt) == []
    pool.run("scrub", "--check")


def handle_of(path):
    handle = ctypes.create_string_buffer(struct.pack("I", 128), 136)
    checked(libc.name_to_handle_at(AT_FDCWD, bytes(path), handle, ctypes.byref(ctypes.c_int()), 0))
    return handle


def open_handle(mnt, handle):
    """The inode number, and the content or the names inside."""
    with opened(mnt, os.O_RDONLY) as root:
        file = checked(libc.open_by_handle_at(root, handle, os.O_RDONLY))
    try:
        info = os.fstat(file)
        return info.st_ino, os.listdir(file) if stat.S_ISDIR(info.st_mode) else os.read(file, 100)
    finally:
        os.close(file)


def test_file_handles_last_as_long_as_their_files(make_pool, make_drive):
    pool = memory_pool(make_pool, make_drive)
    mnt = pool.mount()
    folder, doomed = mnt / "a/b/c", mnt / "doomed"
    folder.mkdir(parents=True)
    (folder / "file").write_text("content")
    doomed.touch()
    handles, stale = [handle_of(folder), handle_of(folder / "file")], handle_of(doomed)
    expected = [(folder.stat().st_ino, ["file"]), ((folder / "file").stat().st_ino, b"content")]
    retired = doomed.stat().st_ino
    doomed.unlink()

    def crash():
        sync(mnt)
        pool.kill()
        pool.mount()

    for number, event in enumerate([lambda: None, lambda: folder.rename(mnt / "moved"), pool.remount, crash]):
        event()
        (mnt / f"new{number}").touch()
        assert (mnt / f"new{number}").stat().st_ino != retired
        evict_names(mnt)
        assert [open_handle(mnt, handle) for handle in reversed(handles)] == expected[::-1]
        assert outcome(open_handle, mnt, stale) == "ESTALE"


@pytest.mark.parametrize("new_name", ["{}", "{}.new"])
def test_a_listing_ends_though_each_file_makes_another(make_pool, new_name):
    root = make_pool().mount()
    names = {f"{number:0100}" for number in range(200)}
    for name in names:
        (root / name).touch()
    seen = []
    with os.scandir(root) as entries:
        for entry in itertools.islice(entries, 2 * len(names)):
            seen.append(entry.name)
            (root / "temporary").write_text("converted")
            os.replace(root / "temporary", root / new_name.format(entry.name))
    assert sorted(seen) == sorted(names)
    assert set(os.listdir(root)) == names | {new_name.format(name) for name in names}
