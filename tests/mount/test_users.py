"""Permissions between users, on the mount and behind it."""

import itertools
import os
import pwd
import shutil
import socket
import stat
from pathlib import Path

import pytest
from everyday import (KEEP_SIZE, PUNCH_HOLE, as_user, copy_range, fallocate, memory_pool, opened, outcome,
                      run, write_large)
from harness import SXRFS
from like_ext4 import describe, like_ext4

OWNER, MEMBER, STRANGER, TEAM = 61001, 61002, 61003, 61100
GROUPS = {OWNER: [], MEMBER: [TEAM], STRANGER: [], 0: []}


def each_user(call):
    return {user: as_user(user, lambda: call(user), groups) for user, groups in GROUPS.items()}


def make_file(path, mode):
    path.write_text("content")
    os.chown(path, OWNER, TEAM)
    path.chmod(mode)


def make_folder(path, mode):
    path.mkdir()
    os.chown(path, OWNER, TEAM)
    path.chmod(mode)


def try_file(path):
    return [outcome(path.read_text), outcome(path.write_text, "changed"), os.access(path, os.X_OK),
            outcome(os.truncate, path, 3), outcome(os.utime, path), outcome(os.utime, path, (1, 1)),
            outcome(os.setxattr, path, "user.a", b"x"), outcome(os.getxattr, path, "user.a"),
            outcome(os.setxattr, path, "trusted.a", b"x"), outcome(os.chown, path, -1, TEAM),
            outcome(os.chown, path, OWNER, -1), sorted(os.listxattr(path))]


@like_ext4
def test_modes_bind_owners_groups_and_others(root):
    for mode in 0o000, 0o600, 0o640, 0o466, 0o751, 0o070, 0o007:
        file, folder = root / f"file{mode:o}", root / f"folder{mode:o}"
        make_file(file, mode)
        os.setxattr(file, "trusted.hidden", b"")
        make_folder(folder, mode)
        (folder / "inside").touch()
        yield oct(mode), each_user(lambda user: [
            *try_file(file), outcome(file.chmod, mode), outcome(os.listdir, folder),
            outcome((folder / "inside").stat), outcome((folder / str(user)).mkdir)])
    assert as_user(STRANGER, lambda: outcome((root / "file640").read_text)) == "EACCES"
    assert as_user(MEMBER, lambda: outcome((root / "file640").read_text), [TEAM]) == "ok"


@like_ext4
def test_a_change_of_permissions_binds_at_once(root):
    file = root / "file"
    make_file(file, 0o644)
    for change in [lambda: None, lambda: file.chmod(0o640), lambda: os.chown(file, STRANGER, 0),
                   lambda: run("setfacl", "-m", f"u:{MEMBER}:r", file), lambda: file.chmod(0o600),
                   lambda: file.chmod(0o640), lambda: run("setfacl", "-b", file), lambda: root.chmod(0o700)]:
        change()
        yield each_user(lambda user: outcome(file.read_text))


@like_ext4
def test_acls_grant_deny_and_follow_the_mode(root):
    for number, acl in enumerate([f"u:{STRANGER}:rw", f"u:{MEMBER}:-", f"u:{STRANGER}:rwx,m::r",
                                  f"g:{STRANGER}:w,g::-", "u::r,g::rw,o::x", "m::x"]):
        file = root / str(number)
        make_file(file, 0o640)
        run("setfacl", "-m", acl, file)
        yield acl, describe(file), each_user(lambda user: try_file(file))
        file.chmod(0o751)
        yield describe(file), each_user(lambda user: try_file(file))
    granting = os.getxattr(root / "0", "system.posix_acl_access")
    yield outcome(os.setxattr, root / "1", "system.posix_acl_default", granting)
    yield outcome(os.setxattr, root / "1", "system.posix_acl_access", granting[:-3])
    yield each_user(lambda user: outcome(os.setxattr, root / "1", "system.posix_acl_access", granting))


@like_ext4
def test_new_files_inherit_groups_and_default_acls(root):
    def create_each_kind(folder, user):
        for umask in 0o022, 0o077:
            os.umask(umask)
            stem = f"{folder}/{user} {umask:o}"
            for mode in 0o666, 0o2755:
                os.close(os.open(f"{stem} file {mode:o}", os.O_CREAT, mode))
            os.makedirs(f"{stem} folder/below")
            os.mkfifo(f"{stem} pipe")
            os.symlink("nowhere", f"{stem} link")

    for number, (mode, acl) in enumerate(itertools.product([0o777, 0o2777], [
            None, "u::rwx,g::rx,o::-", f"u::rwx,u:{STRANGER}:rwx,g::r,g:{TEAM}:rwx,m::rwx,o::r"])):
        folder = root / str(number)
        make_folder(folder, mode)
        if acl:
            run("setfacl", "-d", "--set", acl, folder)
        yield each_user(lambda user: outcome(create_each_kind, folder, user))
    inherited = (root / f"5/{STRANGER} 77 folder/below").stat()
    assert (inherited.st_gid, stat.S_IMODE(inherited.st_mode)) == (TEAM, 0o2774)


@like_ext4
def test_a_chown_of_nothing_leaves_the_setgid_of_a_file_that_the_caller_cannot_write(root):
    make_file(root / "file", 0o2644)
    os.chown(root / "file", 0, 0)
    (root / "file").chmod(0o2644)
    each_user(lambda user: user and outcome(os.chown, root / "file", -1, -1))
    yield oct((root / "file").stat().st_mode)


@like_ext4
def test_changes_clear_setuid_and_setgid(root):
    def with_file(path, action):
        with opened(path, os.O_RDWR) as file:
            action(file)

    changes = {
        "write": lambda path: with_file(path, lambda file: os.write(file, b"x")),
        "copy": lambda path: with_file(path, lambda file: copy_range(file, file, 3, 0, 100)),
        "punch": lambda path: with_file(path, lambda file: fallocate(file, PUNCH_HOLE | KEEP_SIZE, 0, 1)),
        "open and truncate": lambda path: os.close(os.open(path, os.O_WRONLY | os.O_TRUNC)),
        "truncate": lambda path: os.truncate(path, 1),
        "chown": lambda path: os.chown(path, -1, os.getgid()),
        "chmod": lambda path: path.chmod(0o6777),
        "acl": lambda path: os.setxattr(path, "system.posix_acl_access", acl)}
    make_file(root / "model", 0o777)
    run("setfacl", "-m", "u:1:r", root / "model")
    acl = os.getxattr(root / "model", "system.posix_acl_access")
    for (name, change), mode in itertools.product(changes.items(), [0o6777, 0o6666, 0o2666]):
        paths = {user: root / f"{name} {mode:o} {user}" for user in GROUPS}
        for path in paths.values():
            make_file(path, mode)
        yield name, oct(mode), each_user(lambda user: outcome(change, paths[user]))
        yield name, {user: oct(path.stat().st_mode) for user, path in paths.items()}


@like_ext4
def test_setuid_programs_and_file_capabilities(root):
    program = root / "id"
    shutil.copy(shutil.which("id"), program)
    os.chown(program, OWNER, TEAM)
    program.chmod(0o6755)
    assert [int(run(program, flag, user=STRANGER, group=STRANGER)) for flag in ("-u", "-g")] == [OWNER, TEAM]
    # A version 2 record that permits nothing.
    os.setxattr(program, "security.capability", b"\0\0\0\2" + bytes(16))
    yield os.listxattr(program)
    with open(program, "ab") as file:
        file.write(b"x")
    yield os.listxattr(program)


@like_ext4
def test_a_sticky_folder_protects_its_files(root):
    make_folder(root / "sticky", 0o1777)
    for user, groups in GROUPS.items():
        names = [root / "sticky" / f"{user} {use}" for use in ("unlinked", "moved", "replaced", "folder")]
        as_user(MEMBER, lambda: [names[0].touch(), names[1].touch(), names[2].touch(), names[3].mkdir()])
        own = root / "sticky" / f"{user} own"
        yield user, as_user(user, lambda: [
            outcome(own.touch), outcome(names[0].unlink), outcome(names[1].rename, root / str(user)),
            outcome(own.rename, names[2]), outcome(names[3].rmdir)], groups)


def test_a_mount_is_private_unless_opened_to_others(make_pool, make_drive):
    mnt = memory_pool(make_pool, make_drive).mount()
    assert as_user(STRANGER, lambda: outcome(os.listdir, mnt)) == "EACCES"


def sockets_of(daemon):
    held = {os.readlink(link) for link in Path(f"/proc/{daemon.pid}/fd").iterdir() if link.is_socket()}
    rows = (line.split() for line in Path("/proc/net/unix").read_text().splitlines()[1:])
    return {row[7] for row in rows if len(row) == 8 and f"socket:[{row[6]}]" in held}


def test_the_disks_and_the_control_socket_are_closed_to_other_users(make_pool, make_drive):
    def connect(address):
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(address)

    pool = memory_pool(make_pool, make_drive)
    write_large(pool.mount("allow_other", umask=0) / "secret", 2)
    inside = [path for disk in pool.disks for path in disk.rglob("*")]
    files, folders = [path for path in inside if path.is_file()], [*pool.disks, *filter(Path.is_dir, inside)]
    addresses = sockets_of(pool.daemon)
    assert files and addresses
    assert {outcome(connect, address) for address in addresses} == {"ok"}
    assert as_user(STRANGER, lambda: {
        *(outcome(open, path, mode) for path in files for mode in ("rb", "r+b")),
        *(outcome((folder / "new").touch) for folder in folders),
        *(outcome(connect, address) for address in addresses)}) == {"EACCES"}


# Debian gives /dev/fuse to all users, but containers often do not. The namespaces keep this node, the mount
# and the daemon to the test.
WITH_A_FUSE_NODE = """
mknod -m 666 fuse c $(stat -c '%Hr %Lr' /dev/fuse)
mount --bind fuse /dev/fuse
cd home
setpriv --reuid="$1" --regid="$2" --clear-groups sh -ec "$3"
"""

A_POOL_OF_ONES_OWN = """
../sxrfs create pool.conf disk1 disk2 disk3
mkdir mnt
../sxrfs mount pool.conf mnt
cp ../sxrfs mnt/file
../sxrfs scrub mnt
../sxrfs unmount mnt
test ! -e mnt/file
rm -r disk2
../sxrfs mount pool.conf mnt
cmp ../sxrfs mnt/file
mkdir disk2
../sxrfs repair mnt
../sxrfs status mnt
stat -c 'owner %u' mnt mnt/file
../sxrfs unmount mnt
"""


@pytest.mark.heavy
def test_an_ordinary_user_has_a_pool_of_their_own(make_drive, cleanup):
    user, drive = pwd.getpwnam("nobody"), make_drive(2048)
    sockets = Path(f"/tmp/sxrfs-{user.pw_uid}")
    if not sockets.exists():
        cleanup.callback(shutil.rmtree, sockets, ignore_errors=True)
    shutil.copy(SXRFS, drive / "sxrfs")
    (drive / "home").mkdir()
    os.chown(drive / "home", user.pw_uid, user.pw_gid)
    output = run("unshare", "--mount", "--pid", "--mount-proc", "--kill-child", "sh", "-ec", WITH_A_FUSE_NODE,
                 "sh", user.pw_uid, user.pw_gid, A_POOL_OF_ONES_OWN, cwd=drive, timeout=100)
    assert output.count(f"owner {user.pw_uid}\n") == 2
