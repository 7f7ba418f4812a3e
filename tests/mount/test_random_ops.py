"""Random operations leave sxrfs and ext4 alike. SXRFS_SEED picks another sequence."""

import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from everyday import full_scale, memory_pool
from harness import KIB
from like_ext4 import assert_same_trees
from random_ops import Worker

SEED = int(os.environ.get("SXRFS_SEED", "1"))
ROUNDS = 4

# The code, the stripe in KiB, the number of threads, and the disks that are lost after the first round.
CASES = [("msr 6 3 4", 16, 1, []), ("mbr 6 3 4", 16, 4, []), ("mds 6 4", 256, 2, []),
         ("msr 6 3 4", 16, 4, [0, 2, 3]), ("mds 6 4", 16, 1, [0, 1]), ("rbt 6 4 5", 64, 3, [2, 5])]


@pytest.mark.parametrize("steps", [1600, full_scale(20_000, 900)])
@pytest.mark.parametrize("code, stripe, threads, lost", CASES, ids=str)
def test_random_operations(make_pool, make_drive, code, stripe, threads, lost, steps):
    print(f"SXRFS_SEED={SEED}")
    # A small cache and frequent commits send reads to the disks, and keep the background work busy.
    pool = memory_pool(make_pool, make_drive, code, stripe_size=f"{stripe}K", cache_size="1M",
                       commit_interval="100ms")
    roots = pool.mount() / "top", make_drive(512, "ext4") / "top"
    workers = [Worker(roots, number, f"{SEED} {code} {lost}", stripe * KIB) for number in range(threads)]
    for number in range(ROUNDS):
        with ThreadPoolExecutor(threads) as running:
            list(running.map(lambda worker: worker.run(steps // ROUNDS // threads), workers))
        assert_same_trees(*roots)
        pool.unmount()
        if number == 0:
            pool.destroy(*lost)
        pool.mount("force" if 2 * len(lost) >= pool.n else None)
        assert_same_trees(*roots)
    done = sum((worker.done for worker in workers), Counter())
    assert min(done[what] for what in ["write", "mapped write", "truncate", "clone", "rename"]) >= 10
    pool.run("scrub", "--check")
    status = pool.status()
    assert status["state"] == ("degraded" if lost else "healthy")
    assert (status["last_scrub"]["healed"], status["last_scrub"]["inconsistencies"]) == (0, [])
    assert status["last_scrub"]["bytes_checked"] > 0
