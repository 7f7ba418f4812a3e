"""A command that is killed while it writes the configuration file."""

import fcntl
import os
import signal
import subprocess

import pytest
from harness import SXRFS

pytest_plugins = ["stocked_pools"]


@pytest.mark.parametrize("calls", ["fchmod", "/^rename"])
def test_a_kill_during_a_rewrite_leaves_nothing_for_long(make_pool, make_disks, calls):
    pool = make_pool("mds 3 2", make_disks(3), create=False)
    pool.conf.write_text(text := "".join(f"disk = {disk}\n" for disk in pool.disks))
    before = set(os.listdir(pool.home))
    done = subprocess.run(["strace", "-o", "/dev/null", "-e", f"inject={calls}:signal=SIGKILL",
                           SXRFS, "create", pool.conf, *pool.code_flags], timeout=60)
    assert done.returncode == -signal.SIGKILL and pool.conf.read_text() == text
    assert (set(os.listdir(pool.home)) == before) == (calls == "fchmod")
    pool.run("status", expect=None)
    assert set(os.listdir(pool.home)) == before


def test_the_draft_of_a_living_writer_stays(make_pool, make_disks):
    pool = make_pool("mds 3 2", make_disks(3))
    with open(pool.home / ".sxrfs.conf.sxrfs-draft", "w") as draft:
        fcntl.flock(draft, fcntl.LOCK_EX)
        pool.status()
        assert os.path.exists(draft.name)
