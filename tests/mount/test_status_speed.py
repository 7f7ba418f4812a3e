"""`status` answers within 2 s beside a disk that hangs."""

import subprocess
import time

import pytest
from everyday import memory_pool
from mishaps import PROMPTLY, frozen, stopped

pytest_plugins = ["stocked_pools"]


def best_time_of_status(pool):
    """A busy machine can delay any one try. The disk hangs throughout, so waiting for it would delay them all."""
    times = []
    while len(times) < 5 and min(times, default=2) >= 2:
        began = time.monotonic()
        assert pool.run("status", timeout=PROMPTLY, expect=(0, 3)).stdout
        times.append(time.monotonic() - began)
    return min(times)


@pytest.mark.parametrize("hang", ["all requests", "writes"])
def test_status_answers_within_two_seconds_beside_a_hung_disk(make_pool, make_drive, make_disks, stocked, hang):
    host = memory_pool(make_pool, make_drive, "mds 2 1")
    drive = make_drive(64, "ext4") if hang == "writes" else host.mount()
    pool, _ = stocked("mds 3 2", [drive / "disk", *make_disks(2)], mebibytes=1, disk_timeout="10min")
    mnt = pool.mount()
    with frozen(drive) if hang == "writes" else stopped(host):
        assert best_time_of_status(pool) < 2
        writer = subprocess.Popen(["dd", "if=/dev/zero", f"of={mnt}/new", "bs=1M", "count=8", "conv=fsync"])
        with pytest.raises(subprocess.TimeoutExpired):
            writer.wait(1.5)
        assert best_time_of_status(pool) < 2
        assert writer.poll() is None
    assert writer.wait(60) == 0
