#!/bin/sh
# Builds sxrfs and shows it at work on six temporary directories: it stores real files, loses a disk, reads,
# repairs and verifies. Only build/ and the packages that it needed are left behind.
# Set SXRFS to try a program that is built already.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)

step() { printf '\n== %s\n' "$*"; }

if [ ! -c /dev/fuse ]; then
  echo "There is no /dev/fuse, so nothing can be mounted. Run 'sudo modprobe fuse', or start this container" >&2
  echo "with '--device /dev/fuse --cap-add SYS_ADMIN'." >&2
  exit 1
elif [ ! -r /dev/fuse ] || [ ! -w /dev/fuse ]; then
  echo "/dev/fuse is closed to you, so nothing can be mounted. Run this with sudo." >&2
  exit 1
fi

if [ -z "${SXRFS:-}" ]; then
  step "Building"
  "$root/packaging/install-deps.sh"
  cmake -S "$root" -B "$root/build" --log-level=WARNING
  "$root/packaging/compile.sh" "$root/build" --target sxrfs
  SXRFS=$root/build/sxrfs
fi

work=$(mktemp -d)
conf=$work/pool.conf
mnt=$work/mnt
clean_up() {
  if mountpoint -q "$mnt"; then "$SXRFS" unmount "$mnt" || fusermount3 -uz "$mnt"; fi
  rm -rf --one-file-system "$work"
}
trap clean_up EXIT
trap 'exit 1' HUP INT TERM

compare() {
  diff -r --no-dereference /usr/include/linux "$mnt/linux"
  diff -r --no-dereference "$root/fs" "$mnt/fs"
  cmp "$SXRFS" "$mnt/program"
  echo "All $(find "$mnt" -type f | wc -l) files are the same as the originals."
}

step "Making a pool of six disks"
mkdir "$mnt"
"$SXRFS" create "$conf" "$work/disk1" "$work/disk2" "$work/disk3" "$work/disk4" "$work/disk5" "$work/disk6"
"$SXRFS" mount "$conf" "$mnt"

step "Copying in the kernel's headers, and sxrfs's own source and program"
cp -R /usr/include/linux "$root/fs" "$mnt"
cp "$SXRFS" "$mnt/program"
compare

step "Destroying disk 3"
"$SXRFS" unmount "$mnt" # So that nothing can be read from a cache.
rm -rf "$work/disk3"
"$SXRFS" mount "$conf" "$mnt"
"$SXRFS" status "$mnt" || [ $? -eq 3 ]

step "Reading without it"
compare

step "Repairing onto a blank disk"
mkdir "$work/disk3"
"$SXRFS" repair "$mnt"

step "Verifying every disk, then every file"
"$SXRFS" scrub --check "$mnt"
"$SXRFS" unmount "$mnt"
"$SXRFS" mount "$conf" "$mnt"
compare
"$SXRFS" status "$mnt"

step "The pool lost a disk, lost no byte, and is healthy again. The program is $SXRFS."
