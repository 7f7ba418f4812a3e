"""What df and du say, what a full pool does, and how space comes back."""

import errno
import os
import subprocess

import pytest
from everyday import (KEEP_SIZE, PUNCH_HOLE, assert_large, fallocate, free_bytes, full_scale, heavy, mebibyte,
                      memory_pool, mount_settled, opened, outcome, run, sync, used_bytes, write_large)
from harness import GIB, KIB, MIB, backing_bytes, noise, wait_until


def pool_on_drives(make_pool, make_drive, code, sizes):
    return make_pool(code, [make_drive(size) / "sxrfs" for size in sizes])


def fill(path, seed=0, step=MIB):
    """Appends until ENOSPC, and gives the size. All that was accepted must still reach the disks."""
    with opened(path) as file:
        size = os.lseek(file, 0, os.SEEK_END)
        with pytest.raises(OSError) as full:
            while True:
                size += os.write(file, mebibyte(size // MIB, seed)[size % MIB:][:step])
        assert full.value.errno == errno.ENOSPC
        os.fsync(file)
    return size


def assert_sound(pool):
    pool.run("scrub", "--check")
    status = pool.status()
    assert (status["state"], status["last_scrub"]["healed"]) == ("healthy", 0)
    assert [disk["errors"] for disk in status["disks"]] == [0] * len(pool.disks)


def wait_for_backing(pool, most):
    wait_until(lambda: backing_bytes(*pool.disks) <= most, f"the disks to hold at most {most} bytes", 40)


def test_unevenly_full_disks_refuse_writes_cleanly(make_pool, make_drive):
    pool = pool_on_drives(make_pool, make_drive, "msr 6 3 4", [48, 56, 64, 72, 80, 88])
    mnt = pool.mount()
    write_large(mnt / "early", 16)
    # Another program takes room on the largest drive, which thus becomes the first to fill.
    neighbour = pool.disks[5].parent / "neighbour"
    neighbour.write_bytes(bytes(56 * MIB))
    first = fill(mnt / "first", seed=1)
    neighbour.unlink()
    wait_until(lambda: free_bytes(mnt) > 16 * MIB, "the room to be noticed")
    second = fill(mnt / "second", seed=2)
    assert min(first, second) > 8 * MIB
    pool.remount()
    for seed, (name, size) in enumerate([("early", 16 * MIB), ("first", first), ("second", second)]):
        assert_large(mnt / name, size, seed)
    assert_sound(pool)


@pytest.mark.parametrize("by", ["the pool", "another program"])
def test_deleting_works_with_no_space_left(make_pool, make_drive, by):
    pool = pool_on_drives(make_pool, make_drive, "msr 6 3 4", [48] * 6)
    mnt = pool.mount()
    (mnt / "folder").mkdir()
    for name in "kept", "unlinked", "truncated":
        write_large(mnt / name, 20)
    if by == "the pool":
        fill(mnt / "filler")
        fill(mnt / "filler", step=4096)
    pool.unmount()
    if by == "another program":
        for disk in pool.disks:
            fill(disk.parent / "neighbour")
    pool.mount()
    assert free_bytes(mnt) < MIB
    assert outcome((mnt / "more").write_bytes, noise(2 * MIB)) == "ENOSPC"
    (mnt / "folder").rmdir()
    os.truncate(mnt / "truncated", MIB + 5)
    (mnt / "unlinked").unlink()
    write_large(mnt / "new", 4)
    pool.remount()
    for name, size in ("kept", 20 * MIB), ("truncated", MIB + 5), ("new", 4 * MIB):
        assert_large(mnt / name, size)
    assert_sound(pool)


@pytest.mark.heavy
@pytest.mark.parametrize("size", [1500, 20 * KIB])
def test_small_files_fill_a_pool_without_loss(make_pool, make_drive, size):
    pool = pool_on_drives(make_pool, make_drive, "mds 3 2", [32] * 3)
    mnt, count = pool.mount(), 0
    while (result := outcome((mnt / str(count)).write_bytes, noise(size, count))) == "ok":
        count += 1
    assert result == "ENOSPC" and count * size > 2 * MIB
    pool.remount()
    for number in range(count):
        assert (mnt / str(number)).read_bytes() == noise(size, number)
        (mnt / str(number)).unlink()
    write_large(mnt / "new", 4)
    assert_sound(pool)


def assert_df_is_right(pool):
    offered = free_bytes(pool.mnt)
    written = fill(pool.mnt / "filler")
    print(f"df offered {offered // MIB} MiB, and {written // MIB} MiB fitted")
    assert offered > 64 * MIB
    assert abs(written - offered) <= 0.05 * offered
    assert_large(pool.mnt / "filler", written, every=7)


@pytest.mark.heavy
@pytest.mark.parametrize("code, sizes", [("msr 6 3 4", [64] * 6), ("mbr 6 3 4", [64] * 6),
                                         ("mds 6 4", [48, 64, 64, 96, 96, 128]),
                                         ("mds 3 2", [64, 64, 128, 128, 256])])
def test_what_df_offers_fits(make_pool, make_drive, code, sizes):
    pool = pool_on_drives(make_pool, make_drive, code, sizes)
    mount_settled(pool)
    assert_df_is_right(pool)


@pytest.mark.heavy
@pytest.mark.parametrize("disks", [6, 7])
def test_what_df_offers_fits_when_degraded(make_pool, make_drive, disks):
    pool = pool_on_drives(make_pool, make_drive, "msr 6 3 4", [64] * disks)
    write_large(pool.mount() / "early", 16)
    pool.unmount()
    pool.destroy(1, 4)
    mount_settled(pool)
    assert_df_is_right(pool)


@pytest.mark.heavy
def test_what_df_offers_fits_after_growing(make_pool, make_drive):
    pool = pool_on_drives(make_pool, make_drive, "mds 3 2", [96] * 3)
    write_large(pool.mount() / "early", 64)
    before = free_bytes(pool.mnt)
    pool.run("add", make_drive(96) / "sxrfs")
    assert free_bytes(pool.mnt) > before + 32 * MIB
    assert_df_is_right(pool)


@pytest.mark.heavy
@pytest.mark.parametrize("sharing", [[6], [3, 2, 1]])
def test_what_df_offers_fits_when_disks_share_a_filesystem(make_pool, make_drive, sharing):
    drives = [make_drive(384 // len(sharing)) for _ in sharing]
    pool = make_pool(disks=[drive / str(i) for drive, count in zip(drives, sharing) for i in range(count)])
    mount_settled(pool)
    assert_df_is_right(pool)


def test_df_and_du_follow_the_data(make_pool, make_drive):
    pool = memory_pool(make_pool, make_drive)
    mnt = mount_settled(pool)

    def inodes_in_use():
        space = os.statvfs(mnt)
        return space.f_files - space.f_ffree

    free, used, inodes = free_bytes(mnt), used_bytes(mnt), inodes_in_use()

    def assert_holds(mebibytes):
        sync(mnt)
        assert abs(int(run("du", "-sB1", mnt).split()[0]) - mebibytes * MIB) <= 16 * KIB
        wait_until(lambda: abs(used_bytes(mnt) - used - mebibytes * MIB) <= MIB, "df's used space")
        wait_until(lambda: abs(free - free_bytes(mnt) - mebibytes * MIB) <= 2 * MIB, "df's free space")

    write_large(mnt / "file", 40)
    os.link(mnt / "file", mnt / "link")
    assert_holds(40)
    assert inodes_in_use() == inodes + 1
    with opened(mnt / "file") as file:
        os.ftruncate(file, GIB)
        fallocate(file, PUNCH_HOLE | KEEP_SIZE, 4 * MIB, 16 * MIB)
        assert_holds(24)
        os.ftruncate(file, 24 * MIB)
    pool.remount()
    assert_holds(8)
    assert abs(pool.status()["space"]["free"] - free_bytes(mnt)) <= MIB
    (mnt / "file").unlink()
    (mnt / "link").unlink()
    assert_holds(0)


@pytest.mark.heavy
@pytest.mark.parametrize("how", ["in place", "in small pieces", "by truncating"])
def test_overwriting_never_runs_out_and_usage_settles(make_pool, make_drive, how):
    pool = pool_on_drives(make_pool, make_drive, "msr 6 3 4", [40] * 6)
    path = mount_settled(pool) / "file"
    empty, mebibytes = backing_bytes(*pool.disks), free_bytes(pool.mnt) // 4 // MIB
    step = 48 * KIB if how == "in small pieces" else MIB
    assert mebibytes >= 16
    for seed in range(21):
        content = b"".join(mebibyte(number, seed) for number in range(mebibytes))
        with opened(path, os.O_WRONLY | os.O_CREAT | (os.O_TRUNC if how == "by truncating" else 0)) as file:
            for offset in sorted(range(0, len(content), step), key=lambda offset: offset // step % 3):
                piece = content[offset:offset + step]
                assert os.pwrite(file, piece, offset) == len(piece)
    sync(pool.mnt)
    wait_for_backing(pool, empty + 1.25 * 2 * mebibytes * MIB)
    assert_large(pool.remount() / "file", mebibytes * MIB, seed=20)
    assert_sound(pool)


@pytest.mark.heavy
def test_space_comes_back_when_most_small_files_are_deleted(make_pool, make_drive):
    pool = memory_pool(make_pool, make_drive, commit_interval="200ms")
    mnt, size = mount_settled(pool), 20 * KIB
    empty = backing_bytes(*pool.disks)
    for number in range(2000):
        (mnt / str(number)).write_bytes(noise(size, number))
    sync(mnt)
    for number in range(2000):
        if number % 4 != 0:
            (mnt / str(number)).unlink()
    wait_for_backing(pool, empty + 2 * 2 * 500 * size)
    pool.remount()
    assert all((mnt / str(number)).read_bytes() == noise(size, number) for number in range(0, 2000, 4))


def cost_of_files(make_pool, make_drive, code, count, size):
    """The bytes and the backing files of a pool that holds these files."""
    pool = memory_pool(make_pool, make_drive, code, 4096)
    mnt = pool.mount()
    for number in range(count):
        (mnt / f"file{number}").write_bytes(noise(size, number))
    pool.remount()
    assert all((mnt / f"file{number}").read_bytes() == noise(size, number) for number in range(0, count, 97))
    pool.unmount()
    taken, files = backing_bytes(*pool.disks), sum(len(list(disk.rglob("*"))) for disk in pool.disks)
    print(f"{code}: {count} files of {size} bytes take {taken / MIB:.1f} MiB in {files} backing files")
    return taken, files


@pytest.mark.parametrize("count", [heavy(10_000), full_scale(100_000, 600)])
def test_tiny_files_take_little_space(make_pool, make_drive, count):
    taken, files = cost_of_files(make_pool, make_drive, "msr 6 3 4", count, KIB)
    assert taken < GIB * count / 100_000
    assert files < 1000


@pytest.mark.parametrize("code, ratio", [heavy("msr 6 3 4", 2),
                                         pytest.param("mbr 6 3 4", 24 / 9, marks=pytest.mark.long),
                                         pytest.param("mds 6 4", 6 / 4, marks=pytest.mark.long)])
def test_small_files_take_little_more_than_the_code_asks(make_pool, make_drive, code, ratio):
    taken, _ = cost_of_files(make_pool, make_drive, code, 10_000, 20 * KIB)
    assert taken <= 1.25 * ratio * 10_000 * 20 * KIB


@pytest.mark.parametrize("kind", ["tmpfs", heavy("ext4"), heavy("xfs"), heavy("btrfs")])
def test_disks_on_each_kind_of_filesystem(make_pool, make_drive, kind):
    drive = make_drive(320, kind)
    pool = make_pool("mds 3 2", [drive / str(i) for i in range(3)])
    mnt = mount_settled(pool)
    empty = backing_bytes(*pool.disks)
    write_large(mnt / "kept", 4, seed=1)
    offered = free_bytes(mnt)
    written = fill(mnt / "filler")
    print(f"df offered {offered // MIB} MiB, and {written // MIB} MiB fitted")
    assert abs(written - offered) <= 0.05 * offered
    assert_large(pool.remount() / "filler", written, every=7)
    with opened(mnt / "filler") as file:
        fallocate(file, PUNCH_HOLE | KEEP_SIZE, MIB, written - 2 * MIB)
        os.fsync(file)
    wait_for_backing(pool, empty + 16 * MIB)
    write_large(mnt / "new", 16)
    assert_sound(pool)
    pool.unmount()
    pool.destroy(0)
    assert_large(pool.mount() / "kept", 4 * MIB, seed=1)


def test_a_filesystem_that_cannot_punch_holes_is_refused(make_pool, make_drive, scratch, cleanup):
    drive = scratch / "ramfs"
    drive.mkdir()
    run("mount", "-t", "ramfs", "ramfs", drive)
    cleanup.callback(subprocess.run, ["umount", "-l", drive], check=True)
    good = make_drive(64)
    pool = make_pool(create=False)
    refusal = pool.run("create", good / "a", drive / "b", expect=(1, 2)).stderr
    assert str(drive / "b") in refusal and "punch" in refusal
    assert not pool.conf.exists()
    pool.run("create", good / "a", good / "b")
