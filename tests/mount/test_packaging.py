"""The package and the installed program. Installs go to private overlays, so the machine stays as it is."""

import os
import re
import shutil
import subprocess

import pytest
from harness import ROOT, SXRFS, cannot_run

pytestmark = pytest.mark.heavy

MAIN_JOB = """
    sxrfs create /etc/sxrfs/tank.conf disk1 disk2 disk3 disk4 disk5 disk6
    mkdir mnt
    mount -t sxrfs /etc/sxrfs/tank.conf mnt
    cp -a /usr/include/linux mnt
    sxrfs unmount mnt
    rm -r disk1 disk2 disk3
    mount -t sxrfs -o ro /etc/sxrfs/tank.conf mnt
    diff -r /usr/include/linux mnt/linux
    sxrfs unmount mnt
    mkdir disk1 disk2 disk3
    sxrfs repair /etc/sxrfs/tank.conf
    rm -r disk4 disk5 disk6
    mount -t sxrfs -o ro /etc/sxrfs/tank.conf mnt
    diff -r /usr/include/linux mnt/linux
    sxrfs unmount mnt
"""


def output_of(command, timeout=120, **options):
    if not shutil.which(command[0]):
        cannot_run(f"{command[0]} is not installed")
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          text=True, timeout=timeout, **options)
    assert done.returncode == 0, done.stdout[-6000:]
    return done.stdout


@pytest.fixture
def on_machine(scratch):
    """on_machine(install, script) runs both with bash, and the checkout is out of reach for the second.

    The namespace of processes ends with the script, and takes any daemon with it.
    """
    def run(install, script, timeout=120):
        (scratch / "layers").mkdir()
        whole = f"""
            umount --all --lazy --internal-only --types fuse.sxrfs
            mount -t tmpfs tmpfs layers
            mount -t tmpfs tmpfs /run
            for top in usr etc var; do
                mkdir layers/$top layers/$top.work
                mount -t overlay -o lowerdir=/$top,upperdir=layers/$top,workdir=layers/$top.work overlay /$top
            done
            {install}
            mount -t tmpfs tmpfs '{SXRFS.resolve().parent}'
            mount -t tmpfs tmpfs '{ROOT}'
            {script}
        """
        unshare = ["unshare", "--mount", "--propagation", "private", "--pid", "--mount-proc", "--kill-child"]
        return output_of([*unshare, "bash", "-euxo", "pipefail", "-c", whole], timeout, cwd=scratch,
                         env={"PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin"})

    return run


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    environment = {**os.environ, "SXRFS_BUILD_DIR": str(SXRFS.parent)}
    printed = output_of([ROOT / "packaging/build-deb.sh", tmp_path_factory.mktemp("deb")], env=environment)
    return printed.splitlines()[-1]


def test_the_package_has_its_dependencies_and_no_lintian_errors(package):
    depends = output_of(["dpkg-deb", "--field", package, "Depends"])
    assert all(name in depends for name in (" fuse3", "libfuse3-", "librocksdb", "libinih1"))
    assert "-dev" not in depends
    output_of(["lintian", "--fail-on", "error", package], timeout=300)


def test_the_package_runs_the_main_job_and_leaves_nothing_when_purged(package, on_machine):
    on_machine(f"dpkg --install '{package}'", MAIN_JOB + """
        dpkg --purge sxrfs
        test -z "$(find layers/usr -iname '*sxrfs*')"
    """)


def test_cmake_install_runs_the_main_job(on_machine):
    on_machine(f"cmake --install '{SXRFS.parent}'", MAIN_JOB + """
        test "$(command -v sxrfs)" = /usr/local/bin/sxrfs
        for page in sxrfs sxrfs.conf mount.sxrfs umount.fuse.sxrfs; do
            test -z "$(man --warnings $page 2>&1 >/dev/null)"
        done
    """)


def test_the_manuals_fstab_line_mounts_and_umount_waits(package, on_machine):
    line = re.search(r"echo '(/etc/sxrfs/tank.conf .*)'", (ROOT / "docs/boot.md").read_text())[1]
    line = line.replace("/srv/tank", "$PWD/mnt").replace("nofail", "nofail,noatime,x-systemd.after=a.mount")
    on_machine(f"dpkg --install '{package}'", f"""
        sxrfs create /etc/sxrfs/tank.conf disk1 disk2 disk3
        mkdir mnt
        echo "{line}" >/etc/fstab
        mount --all
        mount --all
        findmnt -no OPTIONS mnt | grep noatime | grep allow_other
        cp -a /usr/include/linux mnt
        umount -c "$PWD/mnt"
        mkdir snapshot && cp -a disk? snapshot
        sxrfs import snapshot.conf snapshot/disk?
        sxrfs extract snapshot.conf linux out
        diff -r /usr/include/linux out
        mount -t sxrfs -o bogus /etc/sxrfs/tank.conf mnt || test $? = 32
        test -z "$(findmnt -t fuse.sxrfs)"
    """)


def test_the_helpers_work_in_the_namespace_that_they_are_given(package, on_machine):
    on_machine(f"dpkg --install '{package}'", """
        sxrfs create /etc/sxrfs/tank.conf disk1 disk2 disk3
        mkdir mnt
        unshare --mount sh -c 'touch entered && exec sleep 100' &
        until test -e entered; do sleep 0.1; done
        mount -N $! -t sxrfs /etc/sxrfs/tank.conf "$PWD/mnt"
        test -z "$(findmnt -t fuse.sxrfs)"
        echo kept >"/proc/$!/root$PWD/mnt/file"
        umount -N $! -c "$PWD/mnt"
        test -z "$(findmnt -N $! -t fuse.sxrfs)"
        sxrfs extract /etc/sxrfs/tank.conf file out
        test "$(cat out)" = kept
    """)


def test_the_units_verify_and_their_commands_work_with_a_disk_missing(package, on_machine):
    def commands(unit, key):
        text = (ROOT / "packaging/systemd" / unit).read_text().replace("%i", "tank")
        return re.search(rf"^{key}=-?(.*)", text, re.M)[1].replace("$$", "$")

    on_machine(f"dpkg --install '{package}'", f"""
        complaints=$(systemd-analyze verify sxrfs@tank.service sxrfs-scrub@tank.{{service,timer}} 2>&1)
        test -z "$(grep sxrfs <<<"$complaints")"
        sxrfs create /etc/sxrfs/tank.conf disk1 disk2 disk3
        echo 'wait_for_disks = 0.2s' >>/etc/sxrfs/tank.conf
        rm -r disk2
        {commands("sxrfs@.service", "Environment")}
        MOUNT_POINT=$PWD/mnt
        {commands("sxrfs@.service", "ExecStartPre")}
        {commands("sxrfs@.service", "ExecStart")} &
        until mountpoint -q mnt; do kill -0 $!; sleep 0.1; done
        echo kept >mnt/file
        {commands("sxrfs-scrub@.service", "ExecCondition")}
        {commands("sxrfs-scrub@.service", "ExecStart")}
        kill -9 $! && ! wait $!
        mount --no-canonicalize -t tmpfs tmpfs "$MOUNT_POINT"
        EXIT_CODE=killed MOUNT_POINT=$MOUNT_POINT {commands("sxrfs@.service", "ExecStopPost")}
        test "$(stat --file-system --format %T mnt)" = tmpfs
        umount mnt
        EXIT_CODE=killed MOUNT_POINT=$MOUNT_POINT {commands("sxrfs@.service", "ExecStopPost")}
        if {commands("sxrfs-scrub@.service", "ExecCondition")}; then exit 1; fi
        {commands("sxrfs@.service", "ExecStartPre")}
        {commands("sxrfs@.service", "ExecStart")} &
        until mountpoint -q mnt; do kill -0 $!; sleep 0.1; done
        test "$(cat mnt/file)" = kept
        {commands("sxrfs@.service", "ExecStop")}
        wait $!
    """)


def test_quickstart_cleans_up_and_says_when_fuse_is_missing(scratch):
    environment = {**os.environ, "SXRFS": str(SXRFS), "TMPDIR": str(scratch)}
    quickstart = ROOT / "packaging/quickstart.sh"
    printed = output_of([quickstart], env=environment)
    assert "degraded" in printed and "healthy again" in printed and not list(scratch.iterdir())
    without_fuse = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs /dev && ! "$0"', quickstart]
    assert "no /dev/fuse" in output_of(without_fuse, env=environment)


@pytest.mark.long
def test_a_package_built_from_a_clone_runs_the_main_job(on_machine):
    on_machine(f"""
        git -c safe.directory='*' clone --quiet 'file://{ROOT}' clone
        dpkg --install "$(clone/packaging/build-deb.sh out | tail -n 1)"
        rm -r clone
    """, MAIN_JOB, timeout=3600)
