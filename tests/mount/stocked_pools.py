"""Fixtures for the tests of failures and of changes to a pool."""

import pytest
from mishaps import sample_files, write_files


@pytest.fixture
def make_disks(make_drive):
    """make_disks(6) gives paths that share one tmpfs, and make_disks(6, each=MIB) paths on one each."""
    def make(count, each=None):
        if each:
            return [make_drive(each) / "disk" for _ in range(count)]
        shared = make_drive(256 * count)
        return [shared / f"disk{number}" for number in range(count)]

    return make


@pytest.fixture
def stocked(make_pool, make_disks):
    """Like make_pool, but gives an unmounted pool that holds files, and their contents by name."""
    def make(code="msr 6 3 4", disks=None, mebibytes=4, **settings):
        disks = disks or int(code.split()[1])
        pool = make_pool(code, make_disks(disks) if isinstance(disks, int) else disks, **settings)
        files = write_files(pool.mount(), sample_files(mebibytes))
        pool.unmount()
        return pool, files

    return make
