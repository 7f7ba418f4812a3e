"""packaging/compile.sh, on machines that are made up inside a mount namespace."""

import os
import subprocess

import pytest
from harness import GIB, ROOT

VERSION_1 = "4:memory:/box/job\n0::/", "memory/box/memory.limit_in_bytes", "total_rss"
VERSION_2 = "0::/box/job", "box/memory.max", "anon"


def compile_on(scratch, free=64, cgroup=VERSION_2, limit="max", cmake='echo "$@"'):
    """The machine has 8 cores and `free` GiB. Its control group's parent holds 1 GiB, under `limit`."""
    membership, limit_file, held = cgroup
    files = {
        "proc/meminfo": f"MemAvailable: {free << 20} kB",
        "proc/vmstat": "oom_kill 3",
        "proc/self/cgroup": membership,
        f"cgroup/{limit_file}": limit,
        f"cgroup/{os.path.dirname(limit_file)}/memory.stat": f"file {9 * GIB}\n{held} {GIB}",
        "bin/nproc": "#!/bin/sh\necho 8",
        "bin/cmake": f"#!/bin/sh\n{cmake}",
    }
    for name, text in files.items():
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).write_text(f"{text}\n")
        (scratch / name).chmod(0o755)
    script = 'mount --bind cgroup /sys/fs/cgroup && mount --no-mtab --bind proc /proc && exec "$0" build'
    return subprocess.run(["unshare", "--mount", "sh", "-c", script, ROOT / "packaging/compile.sh"], cwd=scratch,
                          env={"PATH": f"{scratch}/bin:/usr/bin"}, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("machine, jobs", [
    ({}, 8), ({"free": 5}, 3), ({"free": 1}, 1), ({"limit": 4 * GIB}, 2),
    ({"limit": 4 * GIB, "cgroup": VERSION_1}, 2), ({"limit": 2**63 - 4096, "cgroup": VERSION_1}, 8),
])
def test_the_jobs_fit_the_cores_and_the_memory(scratch, machine, jobs):
    done = compile_on(scratch, **machine)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"--build build --parallel {jobs}\n", "")


@pytest.mark.parametrize("kills", [3, 4])
def test_it_says_when_the_compiler_was_killed_for_lack_of_memory(scratch, kills):
    done = compile_on(scratch, cmake=f"echo oom_kill {kills} >/proc/vmstat; exit 7")
    assert done.returncode == 7 and ("was killed for lack of memory" in done.stderr) == (kills == 4)
