"""Appending, direct and mapped I/O, locks, holes, preallocation and clones."""

import fcntl
import itertools
import mmap
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from everyday import (COLLAPSE_RANGE, KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, as_user, copy_range, data_ranges,
                      fallocate, free_bytes, memory_pool, mount_settled, opened, outcome, sync)
from harness import GIB, KIB, MIB, backing_bytes, noise
from like_ext4 import like_ext4

STRIPE, TIB = 256 * KIB, 1 << 40


@like_ext4
def test_small_holes_stay_holes(root):
    with opened(root / "sparse") as file:
        for number in range(40):
            os.pwrite(file, noise(12 * KIB, number), number * 64 * KIB)
        os.fsync(file)
        fallocate(file, PUNCH_HOLE | KEEP_SIZE, 68 * KIB, 4 * KIB)
        os.fsync(file)
        yield data_ranges(file)
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        yield os.pread(file, 4 * MIB, 0)


@like_ext4
def test_a_copy_keeps_mapped_writes_that_share_its_pages(root):
    done = threading.Event()
    with opened(root / "source") as source, opened(root / "file") as file:
        os.write(source, b"copied")
        os.ftruncate(file, 4 * KIB)
        copy_range(source, file, 6, 0, 2000)

        def copy():
            while not done.is_set():
                copy_range(source, file, 6, 0, 2000)

        with mmap.mmap(file, 4 * KIB) as mapped, ThreadPoolExecutor(1) as thread:
            copying, undone = thread.submit(copy), 0
            for number in range(1, 500):
                mapped[:4] = b"%04d" % number
                os.sched_yield()
                undone += os.pread(file, 4, 0) != b"%04d" % number
            done.set()
            copying.result()
        yield undone


@like_ext4
def test_appends_from_many_writers_stay_whole(root):
    def lines(writer):
        return [b"%d %d %s\n" % (writer, number, b"x" * (number * 37 % 5000)) for number in range(150)]

    def append(writer):
        with opened(root / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as log:
            for line in lines(writer):
                os.lseek(log, 0, os.SEEK_SET)
                os.write(log, line)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(append, range(4)))
    with opened(root / "log", os.O_RDWR | os.O_APPEND) as log:
        os.posix_fadvise(log, 0, 0, os.POSIX_FADV_DONTNEED)
        written = (root / "log").read_bytes().splitlines(keepends=True)
        assert sorted(written, key=lambda line: line[0]) == sum(map(lines, range(4)), [])
        os.truncate(root / "log", 0)
        os.write(log, b"after rotation")
        yield os.pread(log, 100, 0)


@like_ext4
def test_direct_and_cached_io_see_each_other(root):
    with (opened(root / "file") as cached, opened(root / "file", os.O_RDWR | os.O_DIRECT) as direct,
          mmap.mmap(-1, 3 * MIB) as aligned):
        os.write(cached, noise(2 * MIB + 100))
        yield os.preadv(direct, [aligned], 0), hash(aligned[:2 * MIB + 100])
        for offset, length in (4096, 4096), (STRIPE - 4096, 8192), (MIB, 3 * MIB), (6 * MIB, 4096):
            aligned[:length] = noise(length, offset)
            yield os.pwritev(direct, [memoryview(aligned)[:length]], offset)
            assert os.pread(cached, length, offset) == noise(length, offset)
        yield os.preadv(direct, [aligned], 7 * MIB)


@like_ext4
def test_mappings_agree_with_reads_and_writes(root):
    with opened(root / "file") as file:
        os.ftruncate(file, MIB + 100)
        with mmap.mmap(file, 0) as shared, mmap.mmap(file, 0, mmap.MAP_PRIVATE) as private:
            shared[STRIPE - 3:STRIPE + 3] = b"mapped"
            yield os.pread(file, 10, STRIPE - 5)
            os.pwrite(file, b"written", MIB + 50)
            yield shared[MIB:]
            private[:7] = b"private"
            as_user(0, lambda: shared.__setitem__(slice(5000, 5005), b"child"))
            yield shared[:7], shared[5000:5005]
            fallocate(file, PUNCH_HOLE | KEEP_SIZE, STRIPE, 1)
            yield shared[STRIPE - 5:STRIPE + 5]
            os.ftruncate(file, MIB + 53)
            os.ftruncate(file, MIB + 100)
            yield shared[MIB:]


def test_msync_makes_mapped_writes_durable(make_pool, make_drive):
    pool = memory_pool(make_pool, make_drive)
    with open(pool.mount() / "file", "w+b", 0) as file:
        file.truncate(MIB)
        with mmap.mmap(file.fileno(), 0) as pages:
            pages[:] = noise(MIB)
            pages.flush()
            pool.kill()
        outcome(file.close)
    assert (pool.mount() / "file").read_bytes() == noise(MIB)


@like_ext4
def test_locks_hold_between_processes_and_across_names(root):
    def another_process(lock, kind, *extent):
        def attempt():
            with opened(root / "other name") as file:
                return outcome(lock, file, kind | fcntl.LOCK_NB, *extent)
        return as_user(0, attempt)

    with opened(root / "file") as file:
        os.link(root / "file", root / "other name")
        for held, wanted in itertools.product([fcntl.LOCK_SH, fcntl.LOCK_EX, fcntl.LOCK_UN],
                                              [fcntl.LOCK_SH, fcntl.LOCK_EX]):
            fcntl.flock(file, held)
            fcntl.lockf(file, held, 10, 100)
            yield (another_process(fcntl.flock, wanted), another_process(fcntl.lockf, wanted, 1, 109),
                   another_process(fcntl.lockf, wanted, 1, 110))
        fcntl.flock(file, fcntl.LOCK_EX)
        fcntl.lockf(file, fcntl.LOCK_EX)
        assert another_process(fcntl.flock, fcntl.LOCK_SH) == "EAGAIN"
    yield another_process(fcntl.flock, fcntl.LOCK_EX), another_process(fcntl.lockf, fcntl.LOCK_EX)


@like_ext4
def test_fallocate_in_every_mode(root):
    size = 2 * STRIPE + 1000
    extents = [(0, 1), (100, 5000), (STRIPE - 1, 2), (STRIPE, STRIPE), (1, size), (size, 10),
               (size + STRIPE, 10), (0, 0), (-1, 1)]
    for mode, extent in itertools.product([0, KEEP_SIZE, PUNCH_HOLE, PUNCH_HOLE | KEEP_SIZE, ZERO_RANGE,
                                           ZERO_RANGE | KEEP_SIZE], extents):
        with opened(root / f"{mode} {extent}") as file:
            os.write(file, noise(size))
            yield mode, extent, outcome(fallocate, file, mode, *extent), os.fstat(file).st_size


def test_fallocate_refuses_what_it_cannot_do(make_pool, make_drive):
    mnt = memory_pool(make_pool, make_drive).mount()
    with opened(mnt / "file") as file:
        os.write(file, noise(MIB))
        assert outcome(fallocate, file, COLLAPSE_RANGE, 0, STRIPE) == "ENOTSUP"
        for mode in 0, KEEP_SIZE:
            assert outcome(fallocate, file, mode, 0, 2 * free_bytes(mnt)) == "ENOSPC"
    assert (mnt / "file").read_bytes() == noise(MIB)


@pytest.mark.parametrize("size", [16 * TIB, 1024 * TIB])
def test_a_huge_sparse_file_costs_only_its_data(make_pool, make_drive, size):
    pool = memory_pool(make_pool, make_drive)
    path = pool.mount() / "sparse"
    islands = [(0, 4096), (4 * GIB - 4096, 4 * GIB + MIB), (TIB, TIB + STRIPE), (size - 4096, size + 4096)]
    with opened(path) as file:
        os.ftruncate(file, size)
        assert data_ranges(file) == [] and os.fstat(file).st_blocks == 0
        for begin, end in islands:
            os.pwrite(file, noise(end - begin, begin), begin)
    pool.remount()
    with opened(path) as file, opened(pool.mnt / "copy") as copy:
        assert os.fstat(file).st_size == size + 4096
        assert data_ranges(file) == islands
        assert os.fstat(file).st_blocks * 512 == sum(end - begin for begin, end in islands)
        assert all(os.pread(file, end - begin, begin) == noise(end - begin, begin) for begin, end in islands)
        assert os.pread(file, MIB, size // 2) == bytes(MIB)
        assert copy_range(file, copy, 2 * TIB) == 2 * TIB
        assert data_ranges(copy) == islands[:3]
        fallocate(file, PUNCH_HOLE | KEEP_SIZE, 4096, size - 8192)
        assert data_ranges(file) == [islands[0], islands[-1]]
        os.ftruncate(file, 10)
    assert path.read_bytes() == noise(4096)[:10]
    (pool.mnt / "copy").unlink()
    pool.run("scrub", "--check")


@like_ext4
def test_seeking_for_holes_at_the_edges(root):
    with opened(root / "file") as file:
        for change in [lambda: None, lambda: os.pwrite(file, noise(STRIPE + 10), MIB),
                       lambda: os.ftruncate(file, 3 * MIB)]:
            change()
            for offset in -1, 0, MIB - 1, MIB + 5, MIB + STRIPE + 9, 2 * MIB, 3 * MIB - 1, 3 * MIB:
                for whence in os.SEEK_DATA, os.SEEK_HOLE:
                    result = outcome(os.lseek, file, offset, whence)
                    yield offset, whence, os.lseek(file, offset, whence) if result == "ok" else result


@pytest.mark.parametrize("how", ["write", "mapping"])
def test_seek_data_finds_bytes_that_were_just_written(make_pool, make_drive, how):
    with opened(memory_pool(make_pool, make_drive).mount() / "file") as file:
        os.ftruncate(file, 16 * MIB)
        offsets = [9 * MIB + 1, 5, 16 * MIB - 1, 9 * MIB + 4096, STRIPE, STRIPE - 1, 3 * MIB + 77]
        with mmap.mmap(file, 0) as pages:
            for count, offset in enumerate(offsets, 1):
                if how == "write":
                    os.pwrite(file, b"x", offset)
                else:
                    pages[offset] = ord("x")
                ranges = data_ranges(file)
                assert sum(os.pread(file, end - begin, begin).count(b"x") for begin, end in ranges) == count
                assert sum(end - begin for begin, end in ranges) < 8 * MIB


def test_many_programs_may_seek_among_mapped_writes_at_once(make_pool, make_drive):
    mnt, crowd = memory_pool(make_pool, make_drive).mount(), 64
    together = threading.Barrier(crowd, timeout=100)

    def write_and_seek(number):
        with opened(mnt / str(number)) as file:
            os.ftruncate(file, 16 * MIB)
            with mmap.mmap(file, 0) as pages:
                for offset in range(MIB, 16 * MIB, 4 * MIB):
                    pages[offset:offset + STRIPE] = b"x" * STRIPE
                    together.wait()
                    assert os.lseek(file, offset - STRIPE, os.SEEK_DATA) <= offset

    with ThreadPoolExecutor(crowd) as threads:
        list(threads.map(write_and_seek, range(crowd)))


@like_ext4
def test_copy_file_range_at_any_alignment(root):
    size = 3 * STRIPE + 1000
    (root / "source").write_bytes(noise(size))
    with opened(root / "source") as source:
        for case in itertools.product([0, 7, STRIPE, size], [0, 7, 2 * STRIPE], [10, STRIPE + 1, 4 * STRIPE],
                                      [0, 5 * STRIPE]):
            source_offset, target_offset, length, old_size = case
            with opened(root / str(case)) as target:
                os.write(target, b"o" * old_size)
                yield case, copy_range(source, target, length, source_offset, target_offset)
        yield outcome(copy_range, source, source, 2 * STRIPE, 0, STRIPE)
        yield copy_range(source, source, 2 * STRIPE, 0, 4 * STRIPE)


def test_a_clone_shares_space_and_nothing_else(make_pool, make_drive):
    pool = memory_pool(make_pool, make_drive)
    mnt, content = mount_settled(pool), noise(16 * MIB + 123)
    (mnt / "original").write_bytes(content)
    sync(mnt)
    before = backing_bytes(*pool.disks)
    for name in "edited", "untouched":
        with opened(mnt / "original") as source, opened(mnt / name) as target:
            copy_range(source, target, len(content))
    sync(mnt)
    assert backing_bytes(*pool.disks) - before < MIB
    with opened(mnt / "original") as original, opened(mnt / "edited") as edited:
        os.pwrite(original, bytes(MIB), 0)
        os.pwrite(edited, b"edit", 5)
    (mnt / "original").unlink()
    pool.remount()
    assert (mnt / "untouched").read_bytes() == content
    assert (mnt / "edited").read_bytes() == content[:5] + b"edit" + content[9:]
    pool.run("scrub", "--check")
