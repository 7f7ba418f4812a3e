"""Backing files that rot, shrink, vanish or go back in time."""

import errno
import os
import random
import shutil

import pytest
from harness import MIB, noise, wait_until
from mishaps import (ALL_CODES, PAGE, STRIPE, assert_holds, assert_redundant, disk_status, flip,
                     largest_segment, rot, sample_files, scrub, segments, stopped, wait_for_disk, without,
                     write_files, write_synced)

pytest_plugins = ["stocked_pools"]

HARMS = {
    "truncated": lambda path, old: os.truncate(path, path.stat().st_size // 2),
    "emptied": lambda path, old: os.truncate(path, 0),
    "zeroed": lambda path, old: path.write_bytes(bytes(path.stat().st_size)),
    "deleted": lambda path, old: path.unlink(),
    "noise": lambda path, old: path.write_bytes(noise(path.stat().st_size + 5000)),
    "rolled back": lambda path, old: path.write_bytes(old[path]) if path in old else path.unlink(),
}


def backing_files(*disks):
    return sorted(path for disk in disks for path in disk.rglob("*") if path.is_file())


def errors(pool):
    return [disk["errors"] for disk in pool.status()["disks"]]


def pool_with_a_past(stocked, code):
    """Also gives the backing files as they were in the middle of an earlier mount."""
    pool, files = stocked(code, mebibytes=2)
    mnt = pool.mount()
    write_synced(mnt / "early", noise(STRIPE * 2, 1))
    with stopped(pool):
        old = {path: path.read_bytes() for path in backing_files(*pool.disks)}
    files |= write_files(mnt, {"early": noise(STRIPE * 2, 2), **sample_files(2, seed=50)})
    pool.unmount()
    return pool, files, old


def assert_reads_and_heals(pool, files):
    assert_holds(pool.mount("ro"), files)
    assert_holds(pool.remount(), files)
    scrub(pool)
    assert scrub(pool) == 0
    assert_redundant(pool, files)


@pytest.mark.heavy
@pytest.mark.parametrize("harm", HARMS)
def test_every_file_on_as_many_disks_as_may_fail(stocked, harm):
    pool, files, old = pool_with_a_past(stocked, "msr 6 3 4")
    for path in backing_files(*pool.disks[:3]):
        HARMS[harm](path, old)
    assert_reads_and_heals(pool, files)


@pytest.mark.parametrize("seed", [
    *range(4),
    *(pytest.param(seed, marks=pytest.mark.long) for seed in range(4, 64)),
])
def test_a_mixture_of_harms(stocked, seed):
    pool, files, old = pool_with_a_past(stocked, ALL_CODES[seed % 4])
    chance = random.Random(seed)
    for path in backing_files(*chance.sample(pool.disks, pool.n - pool.k)):
        harm = chance.choice([*HARMS, None, None])
        print(harm, path)
        if harm:
            HARMS[harm](path, old)
    assert_reads_and_heals(pool, files)


@pytest.mark.parametrize("harm", ["zeroed", "deleted"])
def test_files_harmed_under_a_running_mount(stocked, harm):
    pool, files = stocked()
    mnt = pool.mount()
    files |= write_files(mnt, {"before": noise(MIB, 1)})
    with stopped(pool):
        for path in backing_files(*pool.disks[:2]):
            HARMS[harm](path, {})
    assert_holds(mnt, files)
    files |= write_files(mnt, {"after": noise(MIB, 2)})
    scrub(pool)
    assert_redundant(pool, files)


@pytest.mark.parametrize("code", ALL_CODES)
def test_a_read_heals_bad_sequences_and_counts_them(stocked, code):
    pool, files = stocked(code)
    # A read asks only k disks, so each disk has its turn until one of those is hit.
    for number, disk in enumerate(pool.disks):
        victim = largest_segment(disk)
        sound = victim.read_bytes()
        flip(victim, len(sound) // 2, STRIPE // 2)
        assert_holds(pool.mount(), files)
        if any(errors(pool)):
            break
        pool.unmount()
        victim.write_bytes(sound)
    assert [count > 0 for count in errors(pool)] == [other == number for other in range(6)]
    pool.wait_for("healthy")
    assert victim.read_bytes()[len(sound) // 2:][:PAGE] == sound[len(sound) // 2:][:PAGE]
    counted = errors(pool)
    assert scrub(pool) == 0
    pool.remount()
    assert errors(pool) == counted


def test_a_read_heals_the_catalog_and_counts_it(stocked):
    pool, files = stocked()
    tables = [path for disk in pool.disks[1:] for path in (disk / "catalog").glob("*.sst*")]
    sound = {path: path.read_bytes() for path in tables}
    assert tables
    for path in tables:
        flip(path, 100)
    assert_holds(pool.mount(), files)
    wait_until(lambda: all(path.read_bytes() == sound[path] for path in tables if path.exists()), "healing")
    wait_until(lambda: all(errors(pool)[1:]), "the errors to be counted")
    assert errors(pool)[0] == 0


@pytest.mark.parametrize("labels", [["label.0"], ["label.1"], ["label.0", "label.1"]], ids="+".join)
def test_a_mount_heals_labels_and_counts_them(stocked, labels):
    pool, files = stocked()
    for name in labels:
        flip(pool.disks[2] / name, 60)
    assert_holds(pool.mount(), files)
    pool.wait_for("healthy")
    assert errors(pool) == [0, 0, len(labels), 0, 0, 0]
    assert scrub(pool) == 0
    assert pool.status()["last_repair"]["bytes_written"] == 0


def test_one_bad_label_on_every_disk(stocked):
    pool, files = stocked()
    for number, disk in enumerate(pool.disks):
        (disk / f"label.{number % 2}").write_bytes(noise(500, number))
    assert_reads_and_heals(pool, files)


@pytest.mark.parametrize("ending", ["unmount", "kill"])
def test_catalog_damage_on_every_disk_at_different_places(stocked, ending):
    pool, files = stocked()
    mnt = pool.mount()
    files |= write_files(mnt, {f"tiny/{number}": noise(900, number) for number in range(150)})
    getattr(pool, ending)()
    # Each page stays sound on one disk only.
    for number, disk in enumerate(pool.disks):
        for path in (disk / "catalog").iterdir():
            for page in range(path.stat().st_size // PAGE):
                if (page + len(path.name)) % 6 != number:
                    flip(path, page * PAGE + 30)
    assert_reads_and_heals(pool, files)
    for disk in pool.disks:
        with without(*(other for other in pool.disks if other != disk)):
            copy = pool.home / f"from-{disk.name}"
            pool.run("extract", "/tiny", copy)
            assert_holds(copy, {name[5:]: files[name] for name in files if name.startswith("tiny/")})


@pytest.mark.heavy
@pytest.mark.parametrize("code", ALL_CODES)
def test_scattered_damage_on_more_disks_than_may_fail(stocked, code):
    pool, files = stocked(code, mebibytes=8)
    for number, disk in enumerate(pool.disks):
        victim = largest_segment(disk)
        flip(victim, victim.stat().st_size * (number + 1) // 8)
    assert_reads_and_heals(pool, files)
    assert all(errors(pool))


def test_shards_in_each_others_places_are_not_believed(stocked):
    pool, files = stocked("mds 6 4")
    for first, second in zip(segments(pool.disks[0]), segments(pool.disks[1])):
        contents = first.read_bytes()
        shutil.copyfile(second, first)
        second.write_bytes(contents)
    assert_reads_and_heals(pool, files)


def test_a_disk_that_keeps_failing_is_taken_out_of_use(stocked):
    pool, files = stocked()
    mnt, dying = pool.mount(), pool.disks[1]
    for _ in range(20):
        for path in segments(dying):
            rot(path)
        pool.run("scrub")
        if disk_status(pool, dying)["state"] != "online":
            break
    wait_for_disk(pool, dying, "failed")
    assert "errors" in disk_status(pool, dying)["reason"]
    assert (pool.status()["state"], pool.status()["tolerates"]) == ("degraded", 2)
    before = segments(dying)
    files |= write_files(mnt, {"later": noise(MIB, 1)})
    assert segments(dying) == before
    assert_holds(mnt, files)
    pool.run("replace", dying, dying.with_name("new"))
    assert_redundant(pool, files)


def lose_the_middle_of_large(pool):
    for disk in pool.disks[:pool.n - pool.k + 1]:
        victim = largest_segment(disk)
        flip(victim, victim.stat().st_size * 2 // 3, STRIPE)


@pytest.mark.parametrize("code", ["msr 6 3 4", "mds 6 4"])
def test_losses_are_listed_and_the_rest_of_the_file_reads(stocked, code):
    pool, files = stocked(code, mebibytes=6)
    lose_the_middle_of_large(pool)
    mnt = pool.mount()
    assert "Unreadable: /large: bytes " in pool.run("scrub", expect=4).stdout
    pool.remount()
    assert "/large: bytes " in pool.run("status", expect=4).stdout
    damaged = pool.status()["damaged"]
    assert {entry["path"] for entry in damaged} == {"/large"}
    listed = {offset for entry in damaged
              for offset in range(entry["offset"], entry["offset"] + entry["length"], STRIPE)}
    assert 0 < len(listed) <= 5

    with open(mnt / "large", "rb", 0) as large:
        for offset in range(0, len(files["large"]), STRIPE):
            if offset in listed:
                with pytest.raises(OSError, match=os.strerror(errno.EIO)):
                    while os.pread(large.fileno(), PAGE, offset) == files["large"][offset:offset + PAGE]:
                        offset += PAGE
            else:
                assert os.pread(large.fileno(), STRIPE, offset) == files["large"][offset:offset + STRIPE]

    (mnt / "large").unlink()
    del files["large"]
    assert pool.wait_for("healthy")["damaged"] == []
    assert scrub(pool) == 0
    assert_redundant(pool, files)


def test_a_read_that_meets_a_loss_records_it_and_overwriting_clears_it(stocked):
    pool, files = stocked(mebibytes=6)
    lose_the_middle_of_large(pool)
    mnt = pool.mount()
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        (mnt / "large").read_bytes()
    assert {entry["path"] for entry in pool.wait_for("damaged")["damaged"]} == {"/large"}
    write_synced(mnt / "large", files["large"], offset=0)
    pool.wait_for("healthy")
    assert_redundant(pool, files)


def test_repair_notices_a_segment_that_was_cut_short(stocked):
    pool, files = stocked()
    segment = largest_segment(pool.disks[0])
    whole = segment.read_bytes()
    os.truncate(segment, len(whole) // 2)
    pool.run("repair")
    assert segment.read_bytes() == whole
