"""Disks of different sizes are all filled, and df knows in advance how much they take."""

import errno
import os
import shutil

import pytest
from harness import GIB, MIB, noise
from mishaps import without

pytest_plugins = ["stocked_pools"]

BLOCK = noise(MIB)


def block(number):
    return number.to_bytes(8, "little") + BLOCK[8:]


def fill(path):
    with open(path, "wb", 0) as file, pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        number = 0
        while True:
            file.write(block(number))
            number += 1
    return path.stat().st_size


def assert_filled(path, size):
    with open(path, "rb") as file:
        assert all(file.read(MIB) == block(number) for number in range(size // MIB))


@pytest.mark.time_limit(600)
@pytest.mark.parametrize("unit", [pytest.param(128 * MIB, marks=pytest.mark.heavy),
                                  pytest.param(GIB, marks=pytest.mark.long)])
def test_unequal_disks_hold_nearly_the_most_possible(make_pool, make_drive, unit):
    pool = make_pool("mds 3 2", [make_drive(units * unit // MIB) / "disk" for units in (1, 1, 2, 2, 4)])
    # The largest disk can have a shard of every stripe, and the other six units hold the other two.
    best = 6 * unit
    offered = shutil.disk_usage(pool.mount()).free
    held = fill(pool.mnt / "file")
    print(f"held {held / best:.1%} of the best, and {held / offered:.1%} of what df offered")
    assert held >= 0.9 * best and held == pytest.approx(offered, rel=0.05)
    pool.unmount()
    with without(pool.disks[4]):
        assert_filled(pool.mount("ro") / "file", held)


@pytest.mark.heavy
def test_a_full_pool_gains_the_room_of_an_added_disk(make_pool, make_disks):
    *disks, new = make_disks(4, each=64)
    pool = make_pool("mds 3 2", disks)
    first = fill(pool.mount() / "first")
    pool.run("add", new)
    offered = shutil.disk_usage(pool.mnt).free
    second = fill(pool.mnt / "second")
    assert second >= 0.9 * first / 3 and second == pytest.approx(offered, rel=0.05)
    assert_filled(pool.remount() / "first", first)
