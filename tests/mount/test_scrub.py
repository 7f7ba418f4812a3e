"""Scrub: that it reads the media, resumes, and checks the catalog."""

import os
import subprocess

import pytest
from harness import MIB, noise
from mishaps import (ALL_CODES, PAGE, STRIPE, Load, assert_redundant, configure, disk_status, flip, scrub,
                     segments, shard_bytes, transferred, wait_for_jobs, wait_for_progress, write_files,
                     write_synced)

pytest_plugins = ["stocked_pools"]


def image_behind(drive):
    def answer(*command):
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()

    return answer("losetup", "-nO", "BACK-FILE", answer("findmnt", "-no", "SOURCE", drive))


@pytest.mark.heavy
@pytest.mark.parametrize("pattern", ["segments/*", "catalog/*.sst*", "label.1"])
def test_scrub_finds_rot_beneath_a_warm_page_cache(stocked, make_drive, make_disks, pattern):
    drive = make_drive(48, "ext4")
    pool, files = stocked("mds 3 2", [drive / "disk", *make_disks(2)])
    pool.mount()
    assert scrub(pool) == 0
    victim = max((drive / "disk").glob(pattern), key=lambda path: path.stat().st_size)
    sound, image = victim.read_bytes(), image_behind(drive)

    def places_on_the_media():
        with open(image, "rb") as media:
            pages = iter(lambda: media.read(1024), b"")
            return [1024 * number for number, page in enumerate(pages) if page.startswith(sound[:1024])]

    places = places_on_the_media()
    for place in places:
        flip(image, place + 40)
    assert places and victim.read_bytes() == sound
    # The two labels are alike, so both were hit.
    assert scrub(pool) == (2 if pattern == "label.1" else 1)
    assert disk_status(pool, drive / "disk")["errors"] >= 1
    assert places_on_the_media()
    assert_redundant(pool, files)


@pytest.mark.heavy
@pytest.mark.parametrize("code, checksum", [*((code, "xxh3") for code in ALL_CODES), ("mds 6 4", "sha256")])
def test_scrub_checks_every_shard(stocked, code, checksum):
    pool, _ = stocked(code, checksum=checksum)
    for disk in pool.disks:
        victim = segments(disk)[0]
        sound = victim.read_bytes()
        flip(victim, len(sound.rstrip(b"\0")) - 1)
        assert "healed 1 fault" in pool.run("scrub").stdout
        assert victim.read_bytes() == sound
    assert pool.status()["last_scrub"]["bytes_checked"] >= 0.98 * shard_bytes(*pool.disks)


@pytest.mark.heavy
@pytest.mark.parametrize("ending", ["unmount", "kill"])
def test_scrub_resumes(stocked, ending):
    pool, files = stocked(mebibytes=64, background_rate="64M", commit_interval="100ms")
    flip(segments(pool.disks[3])[-1], 100)
    pool.mount()
    pool.run("scrub", "--no-wait")
    wait_for_progress(pool, "scrub", 0.55)
    getattr(pool, ending)()
    assert pool.status()["last_scrub"]["finished"] == 0

    configure(pool, background_rate=0)
    pool.mount()
    pool.run("repair")
    wait_for_jobs(pool)
    report, total = pool.status()["last_scrub"], shard_bytes(*pool.disks)
    assert report["finished"] and report["healed"] == 1
    assert report["bytes_checked"] == pytest.approx(total, rel=0.03)
    assert transferred(pool)[0] < 0.8 * total


def test_the_check_accepts_links_clones_patches_and_open_unlinked_files(stocked):
    pool, files = stocked()
    mnt = pool.mount()
    os.link(mnt / "large", mnt / "link")
    with open(mnt / "large", "rb") as source, open(mnt / "clone", "wb") as clone:
        assert os.copy_file_range(source.fileno(), clone.fileno(), 8 * STRIPE) == 8 * STRIPE
    write_synced(mnt / "clone", b"patch", offset=STRIPE + 7)
    os.truncate(mnt / "clone", 5 * STRIPE + 9)
    os.setxattr(mnt / "clone", "user.note", b"kept")
    write_synced(mnt / "orphan", noise(MIB))
    with open(mnt / "orphan", "rb"):
        (mnt / "orphan").unlink()
        with Load(mnt, files):
            for _ in range(3):
                assert scrub(pool) == 0
        pool.kill()
    assert scrub(pool) == 0 and pool.status()["last_scrub"]["inconsistencies"] == []


def test_scrub_frees_leaked_space_and_leaves_other_files(stocked):
    pool, _ = stocked()
    pool.mount()
    pool.run("repair")
    write_files(pool.disks[0], {"segments/00000000000fffff": noise(PAGE), "segments/notes": b"mine"})
    scrub(pool)
    names = [path.name for path in segments(pool.disks[0])]
    assert "notes" in names and "00000000000fffff" not in names
