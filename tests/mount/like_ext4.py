"""Tests whose specification is what ext4 does."""

import hashlib
import os
import stat

from everyday import memory_pool


def describe(path):
    """All about a file that does not depend on the filesystem or the clock."""
    info = os.lstat(path)
    facts = {"mode": stat.filemode(info.st_mode), "owner": (info.st_uid, info.st_gid), "links": info.st_nlink,
             "device": info.st_rdev,
             "xattrs": {name: os.getxattr(path, name, follow_symlinks=False)
                        for name in os.listxattr(path, follow_symlinks=False)}}
    if not stat.S_ISDIR(info.st_mode):
        facts["size"] = info.st_size
    if stat.S_ISLNK(info.st_mode):
        facts["target"] = os.readlink(path)
    if stat.S_ISREG(info.st_mode):
        facts["content"] = hashlib.sha1(path.read_bytes()).hexdigest()
    return facts


def fail(error):
    raise error


def snapshot(root):
    """Describes a tree, with the first name of each file so that hard links show."""
    found, first_names = {}, {}
    for folder, folders, files in os.walk(root, onerror=fail):
        folders.sort()
        for path in (root / folder / name for name in sorted(folders + files)):
            name = str(path.relative_to(root))
            found[name] = {**describe(path), "first name": first_names.setdefault(path.lstat().st_ino, name)}
    return found


def assert_same_trees(ours, theirs):
    ours, theirs = snapshot(ours), snapshot(theirs)
    assert ours.keys() == theirs.keys(), (f"missing: {sorted(theirs.keys() - ours.keys())}, "
                                          f"extra: {sorted(ours.keys() - theirs.keys())}")
    for name in theirs:
        assert ours[name] == theirs[name], f"{name}: {ours[name]}, not {theirs[name]}"


def like_ext4(script):
    """Makes a test of a generator that works in a folder.

    It must yield the same on sxrfs as on ext4 and leave the same tree, which must survive a remount.
    """

    def test(make_pool, make_drive):
        pool = memory_pool(make_pool, make_drive)
        ours, theirs = pool.mount("allow_other,suid,dev") / "top", make_drive(512, "ext4") / "top"
        for root in ours, theirs:
            root.mkdir()
            root.chmod(0o777)
        expected, seen = list(script(theirs)), list(script(ours))
        differences = [f"{got}, on ext4 {wanted}" for got, wanted in zip(seen, expected, strict=True)
                       if got != wanted]
        assert not differences, "\n".join(differences)
        assert_same_trees(ours, theirs)
        pool.remount()
        assert_same_trees(ours, theirs)
        pool.run("scrub", "--check")

    return test
