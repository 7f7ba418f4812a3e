"""Part of the catalog is lost on every disk. That costs the files that it describes, and is never hidden."""

import pytest
from everyday import memory_pool
from harness import noise, sxrfs
from mishaps import PAGE, flip, write_files

FILES = {f"file{number}": noise(1500, number) for number in range(600)}


@pytest.fixture
def lose_frame(make_pool, make_drive):
    """A mirror whose largest table, mostly the bytes of tiny files, has one bad frame on both disks."""
    def lose(share):
        pool = memory_pool(make_pool, make_drive, "mds 2 1")
        write_files(pool.mount(), FILES)
        pool.unmount()
        for disk in pool.disks:
            table = max((disk / "catalog").glob("*.sst@*"), key=lambda path: path.stat().st_size)
            flip(table, int(table.stat().st_size * share) // PAGE * PAGE + 100)
        return pool

    return lose


@pytest.mark.parametrize("share", [0.25, 0.6, 0.85])
def test_extract_saves_the_other_files(lose_frame, scratch, share):
    lose_frame(share).run("extract", "/", scratch / "out", expect=4)
    saved = sum((scratch / "out" / name).read_bytes() == content for name, content in FILES.items())
    assert len(FILES) - 10 <= saved < len(FILES)


def test_scrub_and_status_report_it(lose_frame):
    pool = lose_frame(0.6)
    pool.run("scrub", expect=4)
    assert "part of the catalog" in "".join(pool.status()["warnings"])
    assert pool.status()["state"] == "damaged"


def test_a_failed_read_shows_in_status(lose_frame):
    pool = lose_frame(0.6)
    root = pool.mount("ro")
    with pytest.raises(OSError, match="Input/output error"):
        for name, content in FILES.items():
            assert (root / name).read_bytes() == content
    sxrfs("status", root, expect=4)
