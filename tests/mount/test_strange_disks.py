"""Disks from another pool, clones and newer formats are refused by name, with nothing written."""

import hashlib
import shutil
import struct

import pytest
from harness import MIB, is_mounted, noise, wait_until
from mishaps import assert_holds, bring_back, disk_status, fingerprint, take_away, wait_for_disk, write_files

pytest_plugins = ["stocked_pools"]


def relabel(disk, offset, field):
    """Changes the labels' header, and keeps their checksums right."""
    for path in disk.glob("label.*"):
        label = bytearray(path.read_bytes()[:-32])
        label[offset:offset + len(field)] = field
        path.write_bytes(label + hashlib.sha256(label).digest())


@pytest.fixture(params=["another pool", "clone", "newer format", "newer feature"])
def intruded(request, stocked):
    """A pool, its files, a stranger that is ready to take disk 2's place, and the words that refuse it."""
    pool, files = stocked("mds 4 2")
    kind, stranger = request.param, pool.disks[2].with_name("stranger")
    origin = stocked("mds 4 2")[0] if kind == "another pool" else pool
    shutil.copytree(origin.disks[1 if kind == "clone" else 2], stranger)
    if kind == "newer format":
        relabel(stranger, 8, struct.pack("<I", 2))
    if kind == "newer feature":
        relabel(stranger, 16, struct.pack("<I", 1 << 20))
    return pool, files, stranger, kind.replace("feature", "format")


def test_a_stranger_stops_every_command(intruded):
    pool, _, stranger, cause = intruded
    take_away(pool.disks[2])
    stranger.rename(pool.disks[2])
    before, new = fingerprint(*pool.disks), pool.home / "new"
    for command in [["mount", pool.mnt, "-f"], ["mount", pool.mnt, "-f", "-o", "force"], ["status"],
                    ["repair"], ["scrub"], ["add", new], ["replace", pool.disks[2], new],
                    ["extract", "/", new]]:
        refusal = pool.run(*command, expect=1, timeout=20).stderr
        assert cause in refusal and str(pool.disks[2]) in refusal
    pool.run("create", expect=(1, 2))
    assert fingerprint(*pool.disks) == before and not is_mounted(pool.mnt) and not new.exists()


@pytest.mark.heavy
def test_a_running_mount_leaves_a_stranger_alone(intruded):
    pool, files, stranger, cause = intruded
    mnt, place = pool.mount(), pool.disks[2]
    take_away(place)
    wait_for_disk(pool, place, "missing")
    stranger.rename(place)
    before = fingerprint(place)
    wait_until(lambda: cause in disk_status(pool, place)["reason"], "the refusal")
    files |= write_files(mnt, {"meanwhile": noise(MIB)})
    pool.run("repair", expect=1)
    pool.run("replace", place, place, expect=(1, 2))
    pool.run("scrub")
    assert_holds(mnt, files)
    pool.unmount()
    assert fingerprint(place) == before


def test_a_feature_that_only_writing_needs_leaves_the_pool_readable(stocked):
    pool, files = stocked("mds 4 2")
    newer, mnt = pool.disks[2], pool.mount()
    take_away(newer)
    wait_for_disk(pool, newer, "missing")
    relabel(newer.with_name(f"{newer.name}.away"), 20, struct.pack("<I", 1 << 20))
    labels = {path.name: path.read_bytes() for path in newer.with_name(f"{newer.name}.away").glob("label.*")}
    bring_back(newer)
    pool.run("repair", expect=1)
    assert "newer format" in disk_status(pool, newer)["reason"]
    pool.unmount()
    assert {path.name: path.read_bytes() for path in newer.glob("label.*")} == labels

    before = fingerprint(*pool.disks)
    assert f"{newer} has a newer format" in pool.run("mount", mnt, "-f", expect=1, timeout=20).stderr
    assert_holds(pool.mount("ro"), files)
    pool.unmount()
    assert fingerprint(*pool.disks) == before
