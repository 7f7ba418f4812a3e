"""Getting files back with no mount and no configuration file."""

import itertools
import os
import re
import resource
import shutil
import socket
import stat
import struct

import pytest
from harness import GIB, MIB, noise, sxrfs
from mishaps import (ALL_CODES, STRIPE, assert_holds, assert_redundant, configure, fingerprint, flip,
                     largest_segment, without, write_synced)

pytest_plugins = ["stocked_pools"]

ANY = 0xFFFFFFFF
# Version 2, then tag, permissions and id for the owner, user 1234, the group, the mask and others.
ACL = struct.pack("<I" + "HHI" * 5, 2, 1, 7, ANY, 2, 5, 1234, 4, 5, ANY, 0x10, 5, ANY, 0x20, 0, ANY)


def make_every_kind(root):
    (root / "shut").mkdir()
    write_synced(root / "shut/owned", noise(STRIPE + 5))
    os.chown(root / "shut/owned", 1234, 5678)
    os.chmod(root / "shut/owned", 0o6751)
    os.setxattr(root / "shut/owned", "user.note", b"\0binary\xff")
    os.link(root / "shut/owned", root / "link")
    os.setxattr(root / "shut", "system.posix_acl_default", ACL)
    os.setxattr(root / "large", "system.posix_acl_access", ACL)
    os.chmod(root / "shut", 0o500)
    os.symlink("../nowhere", root / "dangling")
    os.lchown(root / "dangling", 12, 34)
    os.mkfifo(root / "fifo")
    os.mknod(root / "device", stat.S_IFCHR | 0o600, os.makedev(1, 3))
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(root / "socket"))
    write_synced(root / os.fsdecode(b"line\nbreak \x1b[2J \xff"), b"odd")
    write_synced(root / "sparse", b"start")
    write_synced(root / "sparse", b"end", offset=8 * MIB)
    for number, path in enumerate(root.rglob("*")):
        os.utime(path, ns=(0, 1_234_567_890_123_456_789 + number), follow_symlinks=False)


def describe(root):
    def one(path):
        info = path.lstat()
        xattrs = {name: os.getxattr(path, name, follow_symlinks=False)
                  for name in os.listxattr(path, follow_symlinks=False)}
        content = os.readlink(path) if path.is_symlink() else path.is_file() and hash(path.read_bytes())
        links = None if stat.S_ISDIR(info.st_mode) else info.st_nlink
        return info.st_mode, info.st_uid, info.st_gid, info.st_mtime_ns, info.st_rdev, links, xattrs, content

    return {path.relative_to(root): one(path) for path in root.rglob("*")}


@pytest.mark.heavy
@pytest.mark.parametrize("code", ALL_CODES)
def test_any_k_disks_give_everything_back(stocked, make_drive, code):
    pool, _ = stocked(code, mebibytes=1)
    make_every_kind(pool.mount())
    expected = describe(pool.mnt)
    pool.unmount()
    pool.conf.unlink()
    # Another machine: the disks are at other paths, and those that are not named cannot be found.
    disks = [disk.rename(disk.with_name(f"moved-{disk.name}")) for disk in pool.disks]
    before, copy = fingerprint(*disks), make_drive(64) / "copy"
    for chosen in itertools.combinations(disks, pool.k):
        sxrfs("import", pool.conf, *chosen)
        pool.run("extract", "/", copy)
        assert describe(copy) == expected, chosen
        shutil.rmtree(copy)
        pool.conf.unlink()
    assert fingerprint(*disks) == before


def test_import_gives_a_pool_that_mounts(stocked):
    pool, files = stocked("mbr 5 2 3", disks=6, stripe_size="64K", checksum="sha256")
    conf = pool.conf.read_text()
    sxrfs("import", pool.conf, *pool.disks, expect=(1, 2))
    assert pool.conf.read_text() == conf
    pool.conf.unlink()
    sxrfs("import", pool.conf, pool.disks[4])
    configure(pool, wait_for_disks="0s")
    assert_redundant(pool, files)


def test_import_refuses_strangers(stocked, make_pool):
    pool, _ = stocked()
    conf = pool.home / "new.conf"
    stranger = make_pool("mds 2 1").disks[0]
    assert str(stranger) in sxrfs("import", conf, *pool.disks[:3], stranger, expect=1).stderr
    assert "found no disk" in sxrfs("import", conf, pool.mnt, expect=1).stderr
    assert not conf.exists()


def test_extract_takes_one_file_or_folder_and_keeps_holes(stocked):
    pool, files = stocked()
    write_synced(pool.mount() / "large", b"end", offset=1024 * GIB)
    assert "mounted" in pool.run("extract", "/", pool.home / "out", expect=1).stderr
    pool.unmount()
    pool.run("extract", "/folder1", pool.home / "out")
    pool.run("extract", "folder2/file5", pool.home / "out")
    names = ["folder1/file1", "folder1/file4", "folder1/file7", "folder2/file5"]
    assert_holds(pool.home / "out", {name.split("/")[1]: files[name] for name in names})
    pool.run("extract", "/large", pool.home / "renamed")
    info = (pool.home / "renamed").stat()
    assert info.st_size == 1024 * GIB + 3 and info.st_blocks * 512 < 5 * MIB
    assert "/absent" in pool.run("extract", "/absent", pool.home / "none", expect=1).stderr


def assert_saved_or_listed(copy, files, listing):
    """Returns the number of bytes that are listed."""
    expected, lost = {name: bytearray(content) for name, content in files.items()}, 0
    for name, first, last in re.findall(r"^Unreadable: /(.*): bytes (\d+) to (\d+)$", listing, re.MULTILINE):
        length = int(last) + 1 - int(first)
        expected[name][int(first):int(last) + 1] = bytes(length)
        lost += length
    assert_holds(copy, expected)
    return lost


def test_past_tolerance_extract_saves_the_rest(stocked):
    pool, files = stocked(mebibytes=8)
    pool.destroy(0, 1, 2)
    victim = largest_segment(pool.disks[3])
    flip(victim, victim.stat().st_size // 2)
    before = fingerprint(*pool.disks[3:])
    listing = pool.run("extract", "/", pool.home / "out", expect=4).stdout
    assert assert_saved_or_listed(pool.home / "out", files, listing) == STRIPE
    assert fingerprint(*pool.disks[3:]) == before


def test_one_disk_gives_every_name_and_the_tiny_files(stocked):
    pool, files = stocked()
    pool.destroy(0, 1, 2, 3, 4)
    listing = pool.run("extract", "/", pool.home / "out", expect=4).stdout
    assert assert_saved_or_listed(pool.home / "out", files, listing) >= len(files["large"])
    assert (pool.home / "out/folder2/file2").read_bytes() == files["folder2/file2"]


@pytest.mark.heavy
def test_with_more_disks_than_n_the_stripes_that_survive_are_saved(stocked):
    pool, files = stocked("mds 3 2", disks=6, mebibytes=48)
    lost = []
    for other in pool.disks[1:]:
        with without(pool.disks[0], other):
            listing = pool.run("extract", "/", pool.disks[0].with_name("out"), expect=(0, 4)).stdout
        lost.append(assert_saved_or_listed(pool.disks[0].with_name("out"), files, listing))
        shutil.rmtree(pool.disks[0].with_name("out"))
    assert 0 < max(lost) < len(files["large"])


def test_extract_never_writes_outside_its_destination(stocked):
    pool, files = stocked()
    outside, copy = pool.home / "outside", pool.home / "out"
    write_synced(outside / "precious", b"not ours")
    os.symlink(outside, pool.mount() / "way-out")
    os.symlink(outside / "precious", pool.mnt / "pointer")
    os.lchown(pool.mnt / "pointer", 12, 34)
    pool.unmount()
    copy.mkdir()
    os.symlink(outside, copy / "folder1")
    os.symlink(outside / "precious", copy / "large")
    os.symlink(outside / "new", copy / "folder2")
    before = fingerprint(outside)

    listing = pool.run("extract", "/", copy, expect=1).stdout
    assert all(f"Not saved: /{name}" in listing for name in ["folder1", "folder2", "large"])
    assert (copy / "folder0/file6").read_bytes() == files["folder0/file6"]
    assert os.readlink(copy / "way-out") == str(outside)
    pool.run("extract", "/large", copy, expect=1)
    pool.run("extract", "/way-out/precious", pool.home / "followed", expect=1)
    pool.run("extract", "/../../outside", pool.home / "climbed", expect=1)
    pool.run("extract", "/", pool.disks[0] / "out", expect=2)
    assert fingerprint(outside) == before


def test_a_full_destination_is_reported(stocked, make_drive):
    pool, files = stocked()
    out = make_drive(2) / "out"
    assert "is full" in pool.run("extract", "/", out, expect=1).stderr
    assert all((out / name).read_bytes() == content for name, content in files.items() if (out / name).exists())


def test_a_tree_may_be_deeper_than_the_limit_on_descriptors(make_pool, make_disks, make_drive):
    pool, levels = make_pool("mds 3 2", make_disks(3)), 300
    folder = pool.mount()
    for level in range(levels):
        (folder / "d").mkdir()
        (folder / "after").write_text(str(level))
        folder /= "d"
    os.link(pool.mnt / "after", folder / "link")
    (pool.mnt / "d").chmod(0o500)
    pool.unmount()
    out = make_drive(64) / "out"
    pool.run("extract", "/", out, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128)))
    assert all((out / ("d/" * level) / "after").read_text() == str(level) for level in range(levels))
    assert (out / ("d/" * levels) / "link").samefile(out / "after")
    assert stat.S_IMODE((out / "d").stat().st_mode) == 0o500
