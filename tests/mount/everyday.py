"""System calls and measurements shared by the tests of everyday use."""

import contextlib
import ctypes
import errno
import os
import pickle
import shutil
import subprocess
from pathlib import Path

import pytest
from harness import MIB, cannot_run, noise

KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE = 0x1, 0x2, 0x8, 0x10
NOREPLACE, EXCHANGE = 0x1, 0x2
AT_FDCWD = -100

libc = ctypes.CDLL(None, use_errno=True)


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def fallocate(descriptor, mode, offset, length):
    checked(libc.fallocate(descriptor, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


def rename(source, target, flags):
    checked(libc.renameat2(AT_FDCWD, os.fsencode(source), AT_FDCWD, os.fsencode(target), flags))


def copy_range(source, target, length, source_offset=0, target_offset=0):
    """copy_file_range until all is copied or the source ends."""
    done = 0
    while done < length and (step := os.copy_file_range(source, target, length - done, source_offset + done,
                                                        target_offset + done)):
        done += step
    return done


def data_ranges(descriptor):
    """The beginning and end of each run of data, by SEEK_DATA and SEEK_HOLE."""
    ranges, end = [], 0
    while True:
        try:
            begin = os.lseek(descriptor, end, os.SEEK_DATA)
        except OSError as error:
            assert error.errno == errno.ENXIO
            return ranges
        end = os.lseek(descriptor, begin, os.SEEK_HOLE)
        ranges.append((begin, end))


@contextlib.contextmanager
def opened(path, flags=os.O_RDWR | os.O_CREAT, mode=0o644):
    descriptor = os.open(path, flags, mode)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def outcome(call, *arguments, **options):
    """The name of the call's error, or "ok"."""
    try:
        call(*arguments, **options)
    except OSError as error:
        return errno.errorcode[error.errno]
    return "ok"


def as_user(uid, call, groups=()):
    """Gives what `call` returns or raises in a process of that user, whose own group has the same number."""
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        try:
            os.setgroups(groups)
            os.setgid(uid)
            os.setuid(uid)
            try:
                result = call(), None
            except BaseException as error:
                result = None, error
            with open(writer, "wb") as pipe:
                pickle.dump(result, pipe)
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader, "rb") as pipe:
        value, error = pickle.load(pipe)
    os.waitpid(child, 0)
    if error:
        raise error
    return value


def run(program, *words, **options):
    if not shutil.which(program):
        cannot_run(f"{program} is not installed")
    done = subprocess.run([program, *map(str, words)], capture_output=True, text=True, errors="replace",
                          **options)
    assert done.returncode == 0, f"{done.args}: {done.returncode}\n{done.stdout[-4000:]}{done.stderr[-4000:]}"
    return done.stdout


def full_scale(value, seconds):
    """A parameter for the long run only, with its time limit."""
    return pytest.param(value, marks=[pytest.mark.long, pytest.mark.time_limit(seconds)])


def heavy(*values):
    return pytest.param(*values, marks=pytest.mark.heavy)


def memory_pool(make_pool, make_drive, code="msr 6 3 4", mebibytes=2048, **settings):
    """An unmounted pool whose disks share one tmpfs."""
    drive = make_drive(mebibytes)
    return make_pool(code, [drive / f"disk{i}" for i in range(int(code.split()[1]))], **settings)


def mount_settled(pool):
    """A mount begins by tidying its disks in the background. A scrub waits for that, and leaves them at rest."""
    pool.mount()
    pool.run("scrub")
    return pool.mnt


def sync(folder):
    with opened(folder, os.O_RDONLY) as descriptor:
        os.fsync(descriptor)


def free_bytes(folder):
    space = os.statvfs(folder)
    return space.f_bavail * space.f_frsize


def used_bytes(folder):
    space = os.statvfs(folder)
    return (space.f_blocks - space.f_bfree) * space.f_frsize


def evict_names(mnt):
    """Has the kernel forget the unused names and inodes of this mount alone, as a change of options does."""
    checked(libc.mount(None, os.fsencode(mnt), None, ctypes.c_ulong(0x20), None))


PATTERN = noise(MIB + 4093)


def mebibyte(number, seed=0):
    """Cheap content that differs from one mebibyte to the next."""
    start = (number + seed * 7) % 4093
    return f"{seed:8}{number:8}".encode() + PATTERN[start:start + MIB - 16]


def write_large(path, mebibytes, seed=0):
    with opened(path) as file:
        for number in range(mebibytes):
            assert os.write(file, mebibyte(number, seed)) == MIB
        os.fsync(file)


def assert_large(path, size, seed=0, every=1):
    assert path.stat().st_size == size
    with opened(path, os.O_RDONLY) as file:
        for offset in range(0, size, every * MIB):
            same = os.pread(file, MIB, offset) == mebibyte(offset // MIB, seed)[:size - offset]
            assert same, f"{path} differs in the mebibyte at {offset}"


def daemon_memory(pool, field="VmHWM"):
    """The peak of the daemon's resident memory, or with VmRSS its present size."""
    lines = Path(f"/proc/{pool.daemon.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) << 10


def daemon_seconds(pool):
    """The processor time that the daemon has used."""
    fields = Path(f"/proc/{pool.daemon.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
