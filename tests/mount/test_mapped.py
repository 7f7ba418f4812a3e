"""Pages that a program has written through a mapping, and that the kernel still holds."""

import mmap
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from everyday import data_ranges, free_bytes, memory_pool, opened, run
from harness import MIB, is_mounted, noise, sxrfs, wait_until
from mishaps import PAGE, PROMPTLY, write_synced

# Maps MEBIBYTES of `file`, closes it, fills it with N, says so, and then runs THEN.
MAPPER = """
import mmap, os, sys
size = int(sys.argv[1]) << 20
file = os.open("file", os.O_RDWR | os.O_CREAT)
os.ftruncate(file, size)
os.fsync(file)
pages = mmap.mmap(file, 0)
pages[:] = b"N" * size
print(flush=True)
exec(sys.argv[2])
"""


@pytest.fixture
def pool(make_pool, make_drive):
    made = memory_pool(make_pool, make_drive, "mds 3 2", commit_interval="1h")
    made.mount()
    return made


@pytest.fixture
def start_mapper(cleanup):
    """Returns once the pages are dirty. The program ends when its input does."""
    def start(pool, mebibytes=4, then="sys.stdin.read()"):
        mapper = subprocess.Popen(["prlimit", "--core=0", "/usr/bin/python3", "-c", MAPPER, str(mebibytes), then],
                                  cwd=pool.mnt, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        cleanup.callback(mapper.kill)
        assert mapper.stdout.readline()
        return mapper

    return start


def exit_code(pool):
    code, pool.daemon = pool.daemon.wait(60), None
    return code


def count_saved(pool):
    return (pool.mount() / "file").read_bytes().count(b"N")


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP], ids=lambda stop: stop.name)
def test_a_signal_saves_every_dirty_page(pool, start_mapper, stop):
    start_mapper(pool, 32)
    pool.daemon.send_signal(stop)
    assert exit_code(pool) == 0 and not is_mounted(pool.mnt)
    assert count_saved(pool) == 32 * MIB


def test_a_program_that_goes_on_storing_is_stopped_and_loses_no_store(pool, start_mapper, scratch):
    (scratch / "count").write_bytes(bytes(8))
    mapper = start_mapper(pool, then=f"""
done = memoryview(mmap.mmap(os.open("{scratch}/count", os.O_RDWR), 0)).cast("Q")
words = memoryview(pages).cast("Q")
for number in range(1, 1 << 28):
    words[number % 1024 * 512] = number
    done[0] = number
""")

    def stores():
        return memoryview((scratch / "count").read_bytes()).cast("Q")[0]

    wait_until(lambda: stores() > 2048, "every page to be stored to")
    pool.daemon.terminate()
    assert exit_code(pool) == 0 and mapper.wait(PROMPTLY) == -signal.SIGBUS
    saved = memoryview((pool.mount() / "file").read_bytes()).cast("Q")[::512]
    assert sorted(saved) == list(range(stores() - 1023, stores() + 1))


def test_a_lazy_unmount_serves_a_mapping_to_its_end(pool, start_mapper):
    mapper = start_mapper(pool, then="sys.stdin.read(); pages.flush(); pages.close(); os.close(file)")
    with opened(pool.mnt, os.O_RDONLY) as root:
        run("umount", "--internal-only", "--lazy", pool.mnt)
        mapper.communicate()
        os.statvfs(root)
    assert exit_code(pool) == 0 and count_saved(pool) == 4 * MIB


def test_unmount_waits_for_the_pages_of_a_program_that_has_just_ended(pool):
    run("fio", "--name=write", f"--filename={pool.mnt}/file", "--ioengine=mmap", "--rw=write", "--size=16M",
        "--buffer_pattern=0x4e")
    pool.unmount()
    assert count_saved(pool) == 16 * MIB


def test_a_forced_unmount_that_may_lose_pages_is_a_failure(pool, start_mapper):
    start_mapper(pool)
    inode = (pool.mnt / "file").stat().st_ino
    (pool.mnt / "plain").write_bytes(b"kept")
    run("umount", "--internal-only", "--force", "--lazy", pool.mnt)
    assert exit_code(pool) == 1 and f"names them: {inode})" in pool.log.read_text()
    assert (pool.mount() / "plain").read_bytes() == b"kept"


def test_a_deleted_file_has_nothing_to_lose(pool, start_mapper):
    start_mapper(pool)
    (pool.mnt / "file").unlink()
    run("umount", "--internal-only", "--force", "--lazy", pool.mnt)
    assert exit_code(pool) == 0


@pytest.mark.parametrize("stop", ["signal", "unmount"])
def test_pages_that_found_no_room_make_the_stop_a_failure(make_pool, make_drive, start_mapper, stop):
    pool = memory_pool(make_pool, make_drive, "mds 3 2", mebibytes=64)
    write_synced(pool.mount() / "filler", noise(free_bytes(pool.mnt) - 2 * MIB))
    mapper = start_mapper(pool, 6)
    if stop == "signal":
        pool.daemon.terminate()
    else:
        mapper.communicate()
        assert "could not be stored" in sxrfs("unmount", pool.mnt, expect=1).stderr
    assert exit_code(pool) == 1 and count_saved(pool) < 6 * MIB


@pytest.mark.parametrize("seen", ["never", "by stat", "by a listing"])
def test_a_file_written_only_through_a_mapping_has_blocks(pool, scratch, seen):
    with opened(pool.mnt / "file") as file:
        os.ftruncate(file, 4 * MIB)
    pool.remount()
    if seen != "never":
        os.stat(pool.mnt / "file") if seen == "by stat" else os.listdir(pool.mnt)
    with opened(pool.mnt / "file") as file, mmap.mmap(file, 0) as pages:
        pages[MIB:MIB + 4] = b"data"
        assert (pool.mnt / "file").stat().st_blocks > 0
        pages[3 * MIB:3 * MIB + 4] = b"more"
        run("tar", "--directory", pool.mnt, "--sparse", "--create", "--file", scratch / "backup.tar",
            "--warning=no-file-changed", "--ignore-failed-read", "file")
        run("tar", "--directory", scratch, "--extract", "--file", scratch / "backup.tar")
        same = (scratch / "file").read_bytes() == pages[:]
    assert same


def test_pages_that_are_on_their_way_are_no_holes(pool):
    """Before Linux 6.16, they count as clean as soon as their write-back has begun."""
    for number in range(5):
        with opened(pool.mnt / str(number)) as file:
            os.ftruncate(file, 8 * MIB)
            with mmap.mmap(file, 0) as pages:
                offsets = range(0, 8 * MIB, 4 * PAGE)
                for offset in offsets:
                    pages[offset] = 1
                os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)  # Begins the write-back.
                assert os.lseek(file, offsets[-1], os.SEEK_DATA) == offsets[-1]
                ranges = data_ranges(file)
        assert all(any(begin <= offset < end for begin, end in ranges) for offset in offsets)


def test_a_daemon_that_is_killed_while_it_fetches_pages_ends(make_pool, make_drive, start_mapper):
    pool = memory_pool(make_pool, make_drive, "mds 3 2")
    pool.mount()
    start_mapper(pool, then="""
while True:
    os.ftruncate(file, 0)
    os.ftruncate(file, size)
    pages[::4096] = b"N" * (size // 4096)
    os.lseek(file, 0, os.SEEK_HOLE)
""")

    def waits_for_a_page():
        tasks = Path(f"/proc/{pool.daemon.pid}/task").iterdir()
        return any((task / "stat").read_text().rpartition(")")[2].split()[0] == "D" for task in tasks)

    # Once the other threads are halted, one that waits for them stays so.
    def halt_it_in_a_fetch():
        pool.daemon.send_signal(signal.SIGCONT)
        time.sleep(0.01)
        pool.daemon.send_signal(signal.SIGSTOP)
        time.sleep(0.1)
        return waits_for_a_page()

    wait_until(halt_it_in_a_fetch, "a fetch")
    pool.daemon.kill()
    assert pool.daemon.wait(PROMPTLY) == -signal.SIGKILL
    pool.kill()
