"""A reader that follows docs/format.md and shares nothing with sxrfs. It checks the page as much as the pools."""

import hashlib
import struct
import subprocess
from collections import defaultdict
from types import SimpleNamespace as Record

from xxhash import xxh3_64_intdigest as xxh3

FRAME, FRAME_HEAD = 4096, 24
CODES = {1: "msr", 2: "mbr", 3: "mds", 4: "rbt"}
CHECKSUMS = {1: "xxh3", 2: "sha256"}


class Fields:
    """The types under "Conventions"."""

    def __init__(self, data):
        self.data, self.at = data, 0

    def take(self, count):
        assert self.at + count <= len(self.data), "the record is too short"
        self.at += count
        return self.data[self.at - count:self.at]

    def rest(self):
        return self.take(len(self.data) - self.at)

    def finish(self):
        assert self.at == len(self.data), f"{self.data[self.at:].hex()} is left over"

    def u64(self):
        return int.from_bytes(self.take(8), "little")

    def num(self):
        value = 0
        for shift in range(0, 64, 7):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise AssertionError("the number is too long")

    def nums(self, names):
        return {name: self.num() for name in names.split()}

    def flag(self):
        return {0: False, 1: True}[self.num()]

    def text(self):
        return self.take(self.num())

    def list(self, item):
        return [item() for _ in range(self.num())]

    def uuid(self):
        return self.take(16)

    def epoch(self):
        return self.num(), self.u64()

    def code(self):
        return CODES[self.num()], self.num(), self.num(), self.num()

    def checksum(self):
        return CHECKSUMS[self.num()]

    def time(self):
        seconds = self.num()
        return (seconds - (seconds >> 63 << 64)) * 10**9 + self.num()


def parse_label(data):
    assert struct.unpack_from("<8s4I", data) == (b"SXRFSLBL", 1, len(data) - 24 - 32, 0, 0)
    assert hashlib.sha256(data[:-32]).digest() == data[-32:]
    f = Fields(data[24:-32])

    def member():
        return Record(number=f.num(), uuid=f.uuid(), path=f.text(), **f.nums("depth last_epoch errors"),
                      online=f.flag(), leaving=f.flag(), successor=f.num())

    label = Record(disk=f.uuid(), whole=f.flag(), proposed=f.epoch(), proposed_disks=f.list(f.num), pool=f.uuid(),
                   epoch=f.epoch(), earlier=f.list(f.epoch), code=f.code(), old_code=f.code() if f.flag() else None,
                   block_size=f.num(), checksum=f.checksum(), commit=f.num(), next_disk=f.num(), members=f.list(member))
    f.finish()
    return label


def parse_inode(f):
    inode = Record(**f.nums("mode uid gid links device size filled"),
                   atime=f.time(), mtime=f.time(), ctime=f.time(), birth=f.time(), flags=f.num())
    if inode.mode >> 12 == 0o12:
        inode.target = f.text()
    elif inode.mode >> 12 == 0o04:
        inode.parent, inode.entries, inode.next_cookie = f.num(), f.num(), f.num()
    return inode


def parse_entry(f):
    return Record(**f.nums("inode kind cookie"), name=f.text())


def parse_block(f):
    block = Record(stripe=f.num(), pieces=[])
    if block.stripe:
        block.size, block.shared = f.num(), f.flag()
        block.pieces = f.list(lambda: Record(**f.nums("offset length at")))
    block.patches = f.list(lambda: Record(**f.nums("number offset length at")))
    return block


def parse_placement(f):
    return Record(**f.nums("flags segment size w length"), offsets=f.list(f.num))


def parse_segment(f):
    code = f.code()
    return Record(code=code, checksum=f.checksum(), salt=f.u64(), disks=[f.num() for _ in range(code[1])],
                  **f.nums("missed bad untrimmed stripes size stored pages"))


def parse_jobs(f):
    def scrub():
        return Record(**f.nums("finished bytes_checked healed"), inconsistencies=f.list(f.text))

    return Record(balancing=f.flag(), repairing=f.flag(), last_repair=f.nums("bytes_read bytes_sent bytes_written"),
                  scrubbing=f.flag(), checking=f.flag(), **f.nums("next_segment last_segment"),
                  this_scrub=scrub(), last_scrub=scrub())


def nothing(_):
    return None


# For each letter, the count of numbers in the key and the parser of the value.
RECORDS = {
    "I": (1, parse_inode), "E": (1, parse_entry), "L": (2, parse_entry),
    "X": (1, lambda f: dict(f.list(lambda: (f.text(), f.text())))),
    "B": (2, parse_block), "D": (3, Fields.rest), "F": (2, nothing), "O": (1, nothing),
    "P": (1, parse_placement), "R": (1, Fields.num), "S": (2, nothing), "Z": (1, nothing), "G": (1, parse_segment),
    "N": (1, Fields.num), "C": (0, Fields.num), "T": (0, lambda f: Record(**f.nums("inodes patch_bytes"))),
    "J": (0, parse_jobs),
}


def unframe(data, pool, identity):
    """The samples are whole, so every frame must verify."""
    seed = xxh3(pool + struct.pack("<3Q", *identity))
    content = b""
    for index, start in enumerate(range(0, len(data), FRAME)):
        frame = data[start:start + FRAME]
        checksum, offset, synced, length = struct.unpack_from("<QQII", frame)
        assert len(frame) == FRAME and checksum == xxh3(frame[8:], (seed + index) % 2**64)
        assert offset == len(content) and synced <= index and 1 <= length <= FRAME - FRAME_HEAD
        assert not any(frame[FRAME_HEAD + length:])
        content += frame[FRAME_HEAD:FRAME_HEAD + length]
    return content


def catalog_files(disk, pool):
    """RocksDB's files, by name."""
    newest = {}
    for path in (disk / "catalog").iterdir():
        name, numbers = path.name.split("@")
        copy = tuple(int(number, 16) for number in numbers.split("-")), path
        newest[name] = max(newest.get(name, copy), copy)
    epoch = newest["CURRENT"][0][:2]
    return {name: unframe(path.read_bytes(), pool, identity) for name, (identity, path) in newest.items()
            if not name.endswith(".log") or identity[:2] == epoch}


def read_records(files, folder):
    """Gives {letter: {key: value}}. A key is a tuple, or the number itself where there is just one."""
    folder.mkdir()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    dump = subprocess.run(["ldb", f"--db={folder}", "scan", "--hex"], capture_output=True, text=True, timeout=60)
    assert dump.returncode == 0, dump.stdout + dump.stderr
    records = defaultdict(dict)
    for line in dump.stdout.splitlines():
        key, value = (Fields(bytes.fromhex(half.strip()[2:])) for half in line.replace("==>", ":").split(":"))
        letter = key.take(1).decode()
        count, parse = RECORDS[letter]
        parts = struct.unpack(f">{count}Q", key.take(8 * count)) + ((key.rest(),) if letter == "E" else ())
        records[letter][parts[0] if len(parts) == 1 else parts] = parse(value)
        key.finish()
        value.finish()
    return dict(records)


class Reader:
    """A pool whose disks are all present and current."""

    def __init__(self, disks, workspace):
        labels = {disk: parse_label((disk / "label.0").read_bytes()) for disk in disks}
        self.label = max(labels.values(), key=lambda label: label.epoch[0])
        numbers = {member.uuid: member.number for member in self.label.members if member.online}
        self.disks = {numbers[label.disk]: disk for disk, label in labels.items()}
        self.files = catalog_files(disks[0], self.label.pool)
        for disk, label in labels.items():
            assert parse_label((disk / "label.1").read_bytes()) == label
            assert (disk / f"id-{label.pool.hex()}-{label.disk.hex()}").is_dir()
            assert label.whole and label.epoch == self.label.epoch
            assert catalog_files(disk, label.pool) == self.files
        self.records = read_records(self.files, workspace)

    def paths(self, path=b"/", number=1):
        """Each path and its inode's number."""
        yield path, number
        for (directory, name), entry in self.records["E"].items():
            if directory == number:
                yield from self.paths(path.rstrip(b"/") + b"/" + name, entry.inode)

    def block(self, number, index, stripe_bytes):
        """The whole block, given the bytes of its stripe."""
        block, result = self.records["B"][number, index], bytearray(self.label.block_size)
        layers = [(piece, stripe_bytes) for piece in block.pieces]
        layers += [(patch, self.records["D"][number, index, patch.number]) for patch in block.patches]
        for piece, kept in layers:
            result[piece.offset:piece.offset + piece.length] = kept[piece.at:piece.at + piece.length]
        return bytes(result)

    def slots(self, stripe, shards):
        """For each of the sequences shards[node][column], the slot that it should fill and the bytes found there."""
        place = self.records["P"][stripe]
        segment = self.records["G"][place.segment]
        by_slot = segment.code[0] == "rbt"
        assert len(place.offsets) == len(shards) * (len(shards[0]) if by_slot else 1)
        for node, shard in enumerate(shards):
            with open(self.disks[segment.disks[node]] / "segments" / f"{place.segment:016x}", "rb") as file:
                file.seek(place.offsets[node])
                for column, sequence in enumerate(shard):
                    prefix = self.label.pool + struct.pack("<QQBB", segment.salt, stripe, node, column)
                    slot = sequence + (struct.pack("<Q", xxh3(sequence, xxh3(prefix))) if segment.checksum == "xxh3"
                                       else hashlib.sha256(prefix + sequence).digest())
                    slot += bytes(-len(slot) % place.w)
                    if by_slot:
                        file.seek(place.offsets[node * len(shard) + column])
                    yield slot, file.read(len(slot))
