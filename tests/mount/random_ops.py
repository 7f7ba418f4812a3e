"""Random operations, applied alike to a folder under test and to a plain one."""

import contextlib
import mmap
import os
import random
from collections import Counter, deque

from everyday import (EXCHANGE, KEEP_SIZE, NOREPLACE, PUNCH_HOLE, ZERO_RANGE, copy_range, data_ranges,
                      fallocate, opened, outcome, rename)

BLOCKS_IN_A_FILE = 12
PAGE = 4096


def first_difference(ours, theirs):
    return next((at for at, (a, b) in enumerate(zip(ours, theirs)) if a != b), min(len(ours), len(theirs)))


def assert_same_bytes(ours, theirs):
    same = ours == theirs
    assert same, f"{len(ours)} bytes and {len(theirs)} differ from byte {first_difference(ours, theirs)}"


def map_and_write(file, offset, content):
    """The bytes stay in the kernel's pages until the mapping that this returns is closed."""
    if os.fstat(file).st_size < offset + len(content):
        os.ftruncate(file, offset + len(content))
    pages = mmap.mmap(file, 0)
    pages[offset:offset + len(content)] = content
    return pages


class Worker:
    """One thread's work. It has a folder of its own, and a region of a file that all threads share."""

    def __init__(self, roots, number, seed, block):
        self.roots, self.block = roots, block
        self.random = random.Random(f"{seed} {number}")
        self.span = BLOCKS_IN_A_FILE * block
        # Regions meet inside a block, so that threads contend for it.
        self.region = number * (self.span - PAGE), self.span - PAGE
        self.files = [f"{number}/{name}" for name in ["a", "b", "c", "d", "x/a", "y/a"]]
        self.folders = [f"{number}/{name}" for name in ["x", "y"]]
        self.history, self.done = deque(maxlen=30), Counter()
        for root in roots:
            (root / str(number) / "x").mkdir(parents=True)
            with opened(root / "shared") as shared:
                os.ftruncate(shared, max(os.fstat(shared).st_size, sum(self.region)))

    def run(self, steps):
        weights = {self.write: 10, self.append: 3, self.mapped_write: 4, self.truncate: 3, self.allocate: 4,
                   self.clone: 5, self.read: 6, self.seek: 1, self.fsync: 1, self.rename: 2, self.link: 1,
                   self.unlink: 1, self.change_folder: 1, self.change_attributes: 1}
        for operation in self.random.choices(list(weights), list(weights.values()), k=steps):
            try:
                operation()
            except Exception as error:
                error.add_note("The last operations:\n" + "\n".join(map(str, self.history)))
                raise

    def near_edge(self, most):
        """Most faults lie at the edges of blocks and pages."""
        value, unit = self.random.randint(0, most), self.random.choice([1, PAGE, self.block, self.block])
        return min(max(value - value % unit + self.random.choice([0, 0, 0, 0, -1, 1]), 0), most)

    def place(self):
        """A file, an offset and a length."""
        shared = self.random.random() < 0.2
        name, (start, room) = ("shared", self.region) if shared else (self.name(), (0, self.span))
        offset = self.near_edge(room - 1)
        length = self.random.choice([self.random.randint(1, 100), self.random.randint(1, 2 * PAGE),
                                     self.near_edge(2 * self.block), self.near_edge(room)])
        return name, start + offset, min(max(length, 1), room - offset)

    def name(self):
        return self.random.choice(self.files)

    def note(self, *what):
        self.history.append(what)

    def on_files(self, what, names, action, *arguments, flags=0):
        """Calls action(descriptors..., arguments...) on both sides, and gives both results."""
        self.note(what, *names, *(len(word) if isinstance(word, bytes) else word for word in arguments))
        if not all((self.roots[1] / name).parent.exists() for name in names):
            return None, None
        # Some operations meet mapped writes that the filesystem has not heard of yet.
        unsent = [(which, self.near_edge(self.span), self.content(self.random.randint(1, 3 * PAGE)))
                  for which, name in enumerate(names) if name != "shared" and self.random.random() < 0.15]
        for which, offset, content in unsent:
            self.note("  with a mapping open", names[which], offset, len(content))
        results = []
        for root in self.roots:
            with contextlib.ExitStack() as stack:
                files = [stack.enter_context(opened(root / name, os.O_RDWR | os.O_CREAT | flags))
                         for name in names]
                for which, offset, content in unsent:
                    stack.enter_context(map_and_write(files[which], offset, content))
                results.append(action(*files, *arguments))
                sizes = [os.fstat(file).st_size for file in files]
            results.append(sizes)
        assert results[1] == results[3], f"sizes {results[1]}, not {results[3]}"
        self.done[what] += 1
        return results[0], results[2]

    def alike(self, *words, **options):
        ours, theirs = self.on_files(*words, **options)
        assert ours == theirs, f"{ours}, not {theirs}"

    def on_paths(self, call, names, *arguments):
        self.note(call.__name__, *names, *arguments)
        ours, theirs = (outcome(call, *(root / name for name in names), *arguments) for root in self.roots)
        assert ours == theirs, f"{ours}, not {theirs}"
        self.done[call.__name__] += ours == "ok"

    def content(self, length):
        return bytes(length) if self.random.random() < 0.05 else self.random.randbytes(length)

    def write(self):
        name, offset, length = self.place()
        self.alike("write", [name], os.pwrite, self.content(length), offset)

    def append(self):
        content = self.content(self.near_edge(self.block))
        self.alike("append", [self.name()], os.write, content, flags=os.O_APPEND)

    def mapped_write(self):
        name, offset, length = self.place()
        self.alike("mapped write", [name], lambda *words: map_and_write(*words).close(), offset,
                   self.content(length))

    def truncate(self):
        self.alike("truncate", [self.name()], os.ftruncate, self.near_edge(self.span))

    def allocate(self):
        name, offset, length = self.place()
        modes = [0, KEEP_SIZE, ZERO_RANGE, ZERO_RANGE | KEEP_SIZE, *[PUNCH_HOLE | KEEP_SIZE] * 3]
        self.alike("fallocate", [name], fallocate, self.random.choice(modes), offset, length)

    def clone(self):
        (source, source_offset, most), (target, target_offset, length) = self.place(), self.place()
        if "shared" not in (source, target) and self.random.random() < 0.7:
            target_offset += (source_offset - target_offset) % self.block
            most = length = self.near_edge(self.span)
        paths = [self.roots[1] / name for name in (source, target)]
        same = source == target or all(map(os.path.exists, paths)) and os.path.samefile(*paths)
        if not same or abs(source_offset - target_offset) >= min(most, length):
            self.alike("clone", [source, target], copy_range, min(most, length), source_offset, target_offset)

    def read(self):
        def read_afresh(file, length, offset):
            os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
            return os.pread(file, length, offset)

        name, offset, length = self.place()
        read = self.random.choice([os.pread, read_afresh])
        assert_same_bytes(*self.on_files("read", [name], read, length, offset))

    def seek(self):
        def read_around_holes(file):
            content = bytearray(os.fstat(file).st_size)
            for begin, end in data_ranges(file):
                content[begin:end] = os.pread(file, end - begin, begin)
            return content

        assert_same_bytes(*self.on_files("seek", [self.name()], read_around_holes))

    def fsync(self):
        self.note("fsync")
        with opened(self.roots[0] / "shared") as file:
            os.fsync(file)

    def rename(self):
        self.on_paths(rename, [self.name(), self.name()], self.random.choice([0, NOREPLACE, EXCHANGE]))

    def link(self):
        self.on_paths(os.link, [self.name(), self.name()])

    def unlink(self):
        self.on_paths(os.unlink, [self.name()])

    def change_folder(self):
        self.on_paths(self.random.choice([os.mkdir, os.rmdir]), [self.random.choice(self.folders)])
        self.on_paths(rename, self.random.sample(self.folders, 2), self.random.choice([0, EXCHANGE]))

    def change_attributes(self):
        name, key = self.name(), f"user.{self.random.randrange(3)}"
        self.on_paths(os.chmod, [name], self.random.randrange(0o10000))
        self.on_paths(os.setxattr, [name], key, self.random.randbytes(self.random.randrange(20)))
        self.on_paths(os.removexattr, [self.name()], key)
