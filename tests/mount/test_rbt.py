"""What a rebuild reads from the disks, counted at the system calls."""

import collections
import re
import shutil
import subprocess

import pytest
from harness import KIB, MIB, SXRFS, cannot_run, noise
from mishaps import assert_redundant, shard_bytes, swap_for_blank

pytest_plugins = ["stocked_pools"]

# The leak checker does not work under strace.
pytestmark = pytest.mark.heavy


def traced_repair(pool):
    """The sizes of all reads, by disk and by whether they were of a segment."""
    if not shutil.which("strace"):
        cannot_run("strace is not installed")
    subprocess.run(["strace", "-ff", "-y", "-s0", "-e", "trace=read,readv,pread64,preadv,preadv2,mmap",
                    "-o", pool.home / "trace", SXRFS, "repair", pool.conf], check=True, timeout=100)
    reads = collections.defaultdict(list)
    for trace in pool.home.glob("trace.*"):
        for line in trace.read_text().splitlines():
            for disk in (disk for disk in pool.disks if f"<{disk}/" in line):
                assert not line.startswith("mmap")
                size = int(re.search(r"= (-?\d+)[^=]*$", line)[1])
                reads[disk, "/segments/" in line].append(max(size, 0))
    return reads


def rebuild_one_disk(pool, lost):
    """Bytes read per byte rebuilt, labels and catalog included, and each survivor's reads of shards."""
    swap_for_blank(lost)
    reads = traced_repair(pool)
    per_byte = sum(map(sum, reads.values())) / shard_bytes(lost)
    return per_byte, [reads[disk, True] for disk in pool.disks if disk != lost]


def average(survivors):
    return sum(map(sum, survivors)) / sum(map(len, survivors))


@pytest.mark.parametrize("lost", [0, 5])
def test_rbt_reads_one_byte_per_byte_evenly_and_in_long_reads(stocked, make_disks, lost):
    pool, files = stocked("rbt 6 4 5", make_disks(6, each=8192), mebibytes=128, commit_interval="1h")
    per_byte, survivors = rebuild_one_disk(pool, pool.disks[lost])
    shares = [sum(reads) for reads in survivors]
    print(f"{per_byte:.3f} bytes per byte, shares {shares}, {average(survivors) / KIB:.0f} KiB per read")
    assert 0.98 <= per_byte <= 1.1
    assert max(shares) <= 1.05 * min(shares)
    assert average(survivors) >= 512 * KIB
    assert_redundant(pool, files)


def test_rbt_reads_as_little_for_small_files(make_pool, make_disks):
    pool, files = make_pool("rbt 6 4 5", make_disks(6, each=8192), commit_interval="1h"), {}
    mnt = pool.mount()
    for number in range(64 * MIB // (50 * KIB)):
        files[f"small{number}"] = noise(50 * KIB, number)
        (mnt / f"small{number}").write_bytes(files[f"small{number}"])
    pool.unmount()
    per_byte, survivors = rebuild_one_disk(pool, pool.disks[2])
    print(f"{per_byte:.3f} bytes per byte, {average(survivors) / KIB:.0f} KiB per read")
    assert per_byte <= 1.1
    assert average(survivors) >= 512 * KIB
    assert_redundant(pool, files)


def test_raid6_on_the_same_disks_reads_four(stocked):
    pool, _ = stocked("mds 6 4", mebibytes=64)
    assert rebuild_one_disk(pool, pool.disks[0])[0] == pytest.approx(4, rel=0.03)
