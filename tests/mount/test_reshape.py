"""add, remove, replace, restripe and spares. None may lower redundancy, even when it is cut short."""

import contextlib
import shutil
import signal
import subprocess
import threading
import time

import pytest
from harness import MIB, SXRFS, noise, wait_until
from mishaps import (Load, assert_holds, assert_redundant, bring_back, configure, disk_status, flip, scrub,
                     segments, shard_bytes, take_away, transferred, wait_for_disk, wait_for_jobs,
                     wait_for_progress, write_files)

pytest_plugins = ["stocked_pools"]


@contextlib.contextmanager
def always_tolerating(pool, least):
    """Polls the status, and gives the list of all that it saw."""
    seen, done = [], threading.Event()

    def poll():
        while not seen or not done.wait(0.05):
            try:
                seen.append(pool.status())
            except Exception as error:
                seen.append({"tolerates": -1, "error": error})

    thread = threading.Thread(target=poll)
    thread.start()
    try:
        yield seen
    finally:
        done.set()
        thread.join()
    assert seen and not [status for status in seen if status["tolerates"] < least]


def code_of(entry):
    return "{name} {n} {k}".format(**entry["code"])


def assert_even(*disks):
    loads = [shard_bytes(disk) for disk in disks]
    assert max(loads) - min(loads) <= 2.5 * MIB, loads


def adding(pool, new):
    return ["add", new], "balance", lambda: assert_even(*pool.disks, new)


def removing(pool, new):
    return ["remove", pool.disks[0]], "remove", lambda: assert_left(pool, pool.disks[0])


def replacing(pool, new):
    return ["replace", pool.disks[0], new], "repair", lambda: assert_left(pool, pool.disks[0])


def restriping(pool, new):
    def check():
        assert [code_of(entry) for entry in pool.status()["codes"]] == ["msr 5 2"]

    return ["restripe", "--code", "msr", "-n", 5, "--tolerate", 3], "restripe", check


def assert_left(pool, disk):
    assert not any(disk.iterdir()) and str(disk) not in pool.conf.read_text()
    assert str(disk) not in [entry["path"] for entry in pool.status()["disks"]]


@pytest.fixture(params=[adding, removing, replacing, restriping])
def change(request, stocked, make_disks):
    """A pool, its files, a command that changes it, that job's name, and a check of the outcome."""
    *disks, new = make_disks(6, each=64)
    rate = "32M" if request.param is restriping else "12M"
    pool, files = stocked("mds 4 2", disks, mebibytes=24, background_rate=rate)
    pool.conf.write_text("# The shelf in the hall.\n" + pool.conf.read_text())
    yield pool, files, *request.param(pool, new)
    assert pool.conf.read_text().startswith("# The shelf in the hall.\n")


def test_a_change_while_mounted_and_in_use(change):
    pool, files, command, job, check = change
    with Load(pool.mount(), files), always_tolerating(pool, 2) as seen:
        pool.run(*command)
    assert any(status["progress"]["job"] == job and status["progress"]["total"] for status in seen)
    check()
    assert_holds(pool.mnt, files)
    assert scrub(pool) == 0
    assert_redundant(pool, files)


@pytest.mark.heavy
def test_a_change_while_unmounted(change):
    pool, files, command, job, check = change
    with always_tolerating(pool, 2) as seen:
        pool.run(*command)
    assert any(status["progress"]["job"] == job and status["progress"]["total"] for status in seen)
    check()
    assert_redundant(pool, files)


def assert_survives_two_losses(pool, files):
    assert pool.status()["tolerates"] >= 2
    for pair in pool.disks[:2], pool.disks[2:4]:
        take_away(*pair)
        assert_holds(pool.mount("ro"), files)
        pool.unmount()
        bring_back(*pair)


@pytest.mark.heavy
@pytest.mark.parametrize("victim", ["daemon", "command"])
def test_a_change_resumes_after_kill(change, cleanup, victim):
    pool, files, (name, *words), job, check = change
    if victim == "daemon":
        pool.mount()
    command = subprocess.Popen([SXRFS, name, pool.conf, *map(str, words)])
    cleanup.callback(command.kill)
    wait_for_progress(pool, job, 0.2)
    command.kill()
    command.wait(30)
    if victim == "daemon":
        pool.kill()
    configure(pool, background_rate=0)
    assert_survives_two_losses(pool, files)
    if victim == "daemon":
        pool.mount()
        wait_until(lambda: holds(check), "the job to finish by itself")
    else:
        pool.run("repair")
    check()
    assert scrub(pool) == 0
    assert_redundant(pool, files)


def holds(check):
    with contextlib.suppress(AssertionError):
        check()
        return True


@pytest.mark.heavy
def test_a_change_is_killed_again_and_again(change):
    pool, files, command, _, check = change
    pool.run(*command, "--no-wait")
    for round_number in range(6):
        pool.mount()
        time.sleep(0.037 * round_number)
        pool.kill()
        assert pool.status()["tolerates"] >= 2
    assert_survives_two_losses(pool, files)
    pool.run("repair")
    check()
    assert scrub(pool) == 0
    assert_redundant(pool, files)


@pytest.mark.heavy
def test_a_disk_fails_during_a_change_and_returns(change):
    pool, files, command, job, check = change
    pool.mount()
    pool.run(*command, "--no-wait")
    wait_for_progress(pool, job, 0.2)
    with always_tolerating(pool, 1):
        take_away(pool.disks[2])
        wait_for_disk(pool, pool.disks[2], "missing")
        wait_for_jobs(pool)
        assert_holds(pool.mnt, files)
        bring_back(pool.disks[2])
        pool.wait_for("healthy")
        wait_for_jobs(pool)
    check()
    assert_redundant(pool, files)


@pytest.mark.heavy
def test_interrupting_the_command_only_stops_the_watching(stocked, cleanup):
    pool, files = stocked("mds 4 2", mebibytes=16, background_rate="16M")
    pool.mount()
    command = subprocess.Popen([SXRFS, "restripe", pool.mnt, "-k", "3"], stdout=subprocess.PIPE,
                               stderr=subprocess.PIPE, text=True)
    cleanup.callback(command.kill)
    # Only a command that shows progress is sure to have its signal handler in place.
    assert command.stderr.readline().startswith("restripe: ")
    wait_for_progress(pool, "restripe", 0.1)
    command.send_signal(signal.SIGINT)
    assert "goes on" in command.communicate(timeout=30)[0]
    wait_for_jobs(pool)
    assert [code_of(entry) for entry in pool.status()["codes"]] == ["mds 4 3"]


def test_replacing_a_working_disk_copies_it(stocked):
    pool, files = stocked(mebibytes=24)
    share = shard_bytes(pool.disks[0])
    pool.mount()
    pool.run("replace", pool.disks[0], pool.disks[0].with_name("new"))
    cost = pool.status()["last_repair"]
    assert (cost["bytes_read"], cost["bytes_written"]) == pytest.approx((share, share), rel=0.03)
    assert transferred(pool)[0] < 1.2 * share
    assert_redundant(pool, files)


def test_a_rotten_disk_is_replaced_from_the_others(stocked):
    pool, files = stocked(mebibytes=8)
    for path in (pool.disks[0] / "segments").iterdir():
        path.write_bytes(noise(path.stat().st_size // 2))
    pool.run("replace", pool.disks[0], pool.disks[0].with_name("new"))
    assert scrub(pool) == 0
    assert_redundant(pool, files)


@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_a_dead_disk_is_removed_onto_the_others(stocked, mounted):
    pool, files = stocked("msr 5 3 4", disks=6, mebibytes=40)
    pool.destroy(1)
    if mounted:
        pool.mount()
    with always_tolerating(pool, 1):
        pool.run("remove", pool.disks[1])
    assert len(pool.status()["disks"]) == 5 and str(pool.disks[1]) not in pool.conf.read_text()
    assert_redundant(pool, files)


@pytest.mark.heavy
@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_changes_that_cannot_work_are_refused_up_front(stocked, make_disks, mounted):
    pool, files = stocked("mds 3 2", make_disks(4, each=32), mebibytes=62)
    narrow, _ = stocked("mds 3 2")
    write_files(pool.home / "used", {"precious": b"not ours"})
    if mounted:
        pool.mount()
        narrow.mount()
    before = [(each.conf.read_text(), shard_bytes(each.disks[0])) for each in (pool, narrow)]
    assert "needs 3" in narrow.run("remove", narrow.disks[0], expect=1).stderr
    for command, cause in [(["remove", pool.disks[0]], "too little space"),
                           (["remove", pool.home / "used"], "not one of"),
                           (["restripe", "-n", 4, "-k", 2], "too little space"),
                           (["restripe", "-n", 5], "disks"),
                           (["add", pool.home / "used"], "not empty"),
                           (["add", pool.disks[1]], "already"),
                           (["add", narrow.disks[1]], "another pool")]:
        assert cause in pool.run(*command, expect=(1, 2)).stderr
    assert [(each.conf.read_text(), shard_bytes(each.disks[0])) for each in (pool, narrow)] == before
    assert not any(disk["leaving"] for each in (pool, narrow) for disk in each.status()["disks"])
    assert_redundant(pool, files)


@pytest.mark.heavy
@pytest.mark.parametrize("sizes, filled", [((32, 32, 32, 32), 0.72), ((32, 32, 32, 64, 96), 0.51)])
def test_a_removal_that_only_just_fits_completes(make_pool, make_drive, sizes, filled):
    pool = make_pool("mds 3 2", [make_drive(size) / "disk" for size in sizes])
    mnt = pool.mount()
    files = write_files(mnt, {"large": noise(int(filled * shutil.disk_usage(mnt).free))})
    pool.run("remove", pool.disks[3])
    assert_left(pool, pool.disks[3])
    assert_redundant(pool, files)


@pytest.mark.parametrize("command", ["remove", "replace", "restripe"])
def test_a_lost_stripe_neither_hangs_a_change_nor_is_forgotten(stocked, command):
    pool, files = stocked("mds 3 2", disks=4, mebibytes=6)
    copies = [disk / "segments" / segments(pool.disks[0])[0].name for disk in pool.disks]
    for path in [path for path in copies if path.exists()][:2]:
        flip(path, path.stat().st_size * 3 // 4)
    words = {"remove": [pool.disks[0]], "replace": [pool.disks[0], pool.disks[0].with_name("new")],
             "restripe": ["-n", 4, "-k", 2]}[command]
    mnt = pool.mount()
    assert "Unreadable: /large" in pool.run(command, *words, expect=(0, 1, 4), timeout=30).stdout
    pool.run("status", expect=4)
    (mnt / "large").unlink()
    del files["large"]
    pool.run("repair")
    assert len(pool.status()["codes"]) == 1 and not any(disk["leaving"] for disk in pool.status()["disks"])
    assert_redundant(pool, files)


def test_a_disk_cannot_be_added_inside_the_mount(stocked, cleanup):
    pool, files = stocked("mds 3 2")
    mnt = pool.mount()
    # A daemon that waits for itself outlives kill -9, but not a forced unmount.
    cleanup.callback(subprocess.run, ["umount", "--force", mnt], capture_output=True)
    pool.run("add", mnt / "disk", expect=(1, 2), timeout=20)
    pool.run("replace", pool.disks[0], mnt / "disk", expect=(1, 2), timeout=20)
    assert_holds(mnt, files)
    pool.unmount()


@pytest.mark.heavy
@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_add_a_disk_and_widen_the_code(stocked, make_disks, mounted):
    *disks, new = make_disks(6, each=128)
    pool, files = stocked("msr 5 3 4", disks, mebibytes=32, background_rate="48M")
    total = pool.status()["space"]["total"]
    if mounted:
        pool.mount()
    with always_tolerating(pool, 2) as seen:
        pool.run("add", new)
        pool.run("restripe", "--code", "mds", "-n", 6, "-k", 4)
    mixes = [{code_of(entry): entry["bytes"] for entry in status["codes"]} for status in seen]
    assert any(mix.get("msr 5 3") and mix.get("mds 6 4") for mix in mixes)
    assert code_of(pool.status()) == "mds 6 4" and len(pool.status()["codes"]) == 1
    assert pool.status()["space"]["total"] == pytest.approx(total * 4 / 3, rel=0.05)
    assert shard_bytes(*disks, new) == pytest.approx(1.5 * sum(map(len, files.values())), rel=0.03)
    assert_redundant(pool, files)


@pytest.mark.heavy
@pytest.mark.parametrize("old_k, new_k, filled", [(3, 4, 0.98), (4, 3, 0.97 * 3 / 4)],
                         ids=["full at the start", "full at the end"])
def test_restripe_needs_little_free_space(make_pool, make_disks, old_k, new_k, filled):
    pool = make_pool(f"mds 6 {old_k}", make_disks(6, each=32))
    mnt = pool.mount()
    files = write_files(mnt, {"large": noise(int(filled * shutil.disk_usage(mnt).free))})
    pool.run("restripe", "-n", 6, "-k", new_k)
    assert [code_of(entry) for entry in pool.status()["codes"]] == [f"mds 6 {new_k}"]
    assert_redundant(pool, files)


@pytest.mark.heavy
def test_a_spare_takes_over_after_the_set_time(stocked, make_disks):
    *disks, spare = make_disks(5)
    spare.mkdir()
    pool, files = stocked("mds 4 2", disks, spare=spare, spare_after="2s")
    with Load(pool.mount(), files):
        take_away(disks[1])
        wait_for_disk(pool, disks[1], "missing")
        bring_back(disks[1])
        pool.wait_for("healthy")
        assert not any(spare.iterdir()) and pool.status()["spares"] == [str(spare)]

        lost = time.monotonic()
        take_away(disks[2])
        wait_until(lambda: any(spare.iterdir()), "the spare to be taken")
        assert time.monotonic() - lost >= 2
        pool.wait_for("healthy")
    assert disk_status(pool, spare)["state"] == "online" and pool.status()["spares"] == []
    assert str(disks[2]) not in pool.conf.read_text() and f"disk = {spare}" in pool.conf.read_text()
    assert_redundant(pool, files)


def test_a_spare_that_holds_data_or_did_not_mount_is_passed_over(stocked, make_disks):
    *disks, used, absent, spare = make_disks(6)
    write_files(used, {"precious": b"not ours"})
    spare.mkdir()
    pool, files = stocked("mds 3 2", disks, spare_after="0s")
    with open(pool.conf, "a") as conf:
        conf.writelines(f"spare = {path}\n" for path in (used, absent, spare))
    pool.destroy(0)
    pool.mount()
    pool.wait_for("healthy")
    assert_holds(used, {"precious": b"not ours"})
    assert not absent.exists() and pool.status()["spares"] == [str(used), str(absent)]
    assert_redundant(pool, files)
