"""A daemon that stops removes its own mount, and no other."""

import pytest
from everyday import memory_pool, opened, run


@pytest.mark.parametrize("how", ["covered", "detached"])
def test_a_signal_leaves_another_filesystem_at_the_mount_point_alone(make_pool, make_drive, how):
    pool = memory_pool(make_pool, make_drive, "mds 3 2", commit_interval="1h")
    (pool.mount() / "file").write_bytes(b"ours")
    with opened(pool.mnt, flags=0):
        if how == "detached":
            run("umount", "--internal-only", "--lazy", pool.mnt)
        (make_drive(1, at=pool.mnt) / "theirs").touch()
        pool.daemon.terminate()
        code, pool.daemon = pool.daemon.wait(30), None
    assert code == 0 and (pool.mnt / "theirs").exists()
    run("umount", pool.mnt)
    if how == "covered":
        pool.run("unmount")
    assert (pool.mount() / "file").read_bytes() == b"ours"
