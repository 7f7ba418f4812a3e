#!/bin/bash
# Tries this checkout in a Debian 13 root, which it makes from this machine's apt sources and keeps for the next run.
# It runs the quick start there, moves pools between that build and the host's, and then runs the tests. Run it as
# root. SXRFS names the host's program; the default is build/sxrfs.
#
#   tests/debian13.sh ROOT                   all of it
#   tests/debian13.sh ROOT --quick           without the tests
#   tests/debian13.sh ROOT -- COMMAND...     only COMMAND, in the root's copy of the checkout
set -euo pipefail

if [ $# -eq 0 ] || [[ $1 == -* ]] || ! [[ $# -eq 1 || "${*:2}" == --quick || ($2 == -- && $# -gt 2) ]]; then
  echo "usage: $0 ROOT [--quick | -- COMMAND...]" >&2
  exit 2
elif [ "$(id -u)" -ne 0 ]; then
  echo "Making and entering a root needs root. Run this with sudo." >&2
  exit 1
fi
checkout=$(cd "$(dirname "$0")/.." && pwd)
root=$(realpath -m "$1")
host_program=$(realpath -m "${SXRFS:-$checkout/build/sxrfs}")
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT

step() { printf '\n==== %s\n' "$*"; }

archive() {
  # shellcheck disable=SC2016 # apt fills it in.
  apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' "Label: $1" | sed -n 1p
}

make_root() {
  if [ -e "$root" ] && [ -n "$(ls -A "$root")" ]; then
    echo "$root is not empty, and this script did not finish making it. Remove it, or name another folder." >&2
    exit 1
  fi
  "$checkout/packaging/install-deps.sh" mmdebstrap debian-archive-keyring
  [ -n "$(archive Debian)" ] || apt-get -qq update || true
  local main security sources
  main=$(archive Debian) security=$(archive Debian-Security)
  if [ -z "$main" ]; then
    echo "None of this machine's apt sources is a Debian archive." >&2
    exit 1
  fi
  sources=("deb $main trixie main")
  [ -z "$security" ] || sources+=("deb $security trixie-security main")
  apt-config dump Acquire::http Acquire::https Acquire::Check-Date Acquire::Check-Valid-Until >"$work/apt.conf"
  mmdebstrap --variant=apt --include=mount --aptopt="$work/apt.conf" --dpkgopt=force-unsafe-io \
    trixie "$root" "${sources[@]}"
  # Packages must start no service.
  printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
  mkdir "$root/sxrfs"
}

# Every mount and every process ends with the command.
on_host() { unshare --mount --pid --kill-child --mount-proc "$@"; }

# With chroot, the tests could not make mount namespaces of their own.
in_root() {
  # shellcheck disable=SC2016 # The inner shell fills them in.
  on_host sh -euc '
    mount --bind "$1" "$1"
    cd "$1"
    mount -t proc proc proc
    mount -t tmpfs -o mode=755 tmpfs run
    mount --rbind /dev dev
    mount --rbind /sys sys
    mount --bind "$2" mnt
    pivot_root . .
    umount --lazy .
    cd /sxrfs
    shift 2
    "$@"' sh "$root" "$work" \
    env -i PATH=/usr/sbin:/usr/bin HOME=/root LANG=C.UTF-8 CI="${CI:-}" "$@"
}

# visit PROGRAM FOLDER NUMBER checks the pool in FOLDER, or makes it, and changes it. An even visit ends in a crash,
# so that the other side meets a log as well as tables.
visit() {
  set -euo pipefail
  cd "$2"
  if [ ! -e pool.conf ]; then
    printf 'disk = disk%s\n' 1 2 3 4 5 6 >pool.conf
    mkdir mnt expected
    "$1" create pool.conf >/dev/null 2>&1
  fi
  "$1" mount --foreground pool.conf mnt 2>>log &
  until mountpoint -q mnt; do kill -0 $! && sleep 0.1 || return; done
  diff -r --no-dereference expected mnt
  "$1" scrub --check mnt >>log 2>&1
  cp -R /usr/include/linux "expected/$3"
  cp "$1" "expected/$3/program"
  cp -R "expected/$3" mnt
  rm -rf {expected,mnt}/"$(($3 - 2))"
  sync mnt
  if (($3 % 2 == 0)); then
    { kill -KILL $! && ! wait $!; } 2>/dev/null
  else
    "$1" unmount mnt && wait $!
  fi
}

move_a_pool() {
  local folder number=0 side
  folder=$(mktemp -d -p "$work")
  for side; do
    number=$((number + 1))
    if [ "$side" = host ]; then
      on_host bash -c "$(declare -f visit)"'; visit "$@"' bash "$host_program" "$folder" "$number"
    else
      in_root bash -c "$(declare -f visit)"'; visit "$@"' bash /sxrfs/build/sxrfs "/mnt/${folder##*/}" "$number"
    fi || {
      cat "$folder/log" >&2
      echo "The pool failed at visit $number of: $*" >&2
      exit 1
    }
  done
  echo "The pool was whole at each visit: $*"
}

if [ "${2:-}" != -- ] && [ ! -x "$host_program" ]; then
  echo "There is no $host_program. Run packaging/quickstart.sh first, or set SXRFS." >&2
  exit 1
fi
if [ ! -d "$root/sxrfs" ] || ! grep -qsx VERSION_CODENAME=trixie "$root/usr/lib/os-release"; then
  step "Making a Debian 13 root in $root"
  make_root
fi
"$checkout/packaging/install-deps.sh" rsync
cp --remove-destination /etc/resolv.conf /etc/hosts "$root/etc"
# Only files that differ get a new time, so only those are compiled again.
rsync --recursive --links --perms --checksum --delete --exclude=/.git --exclude='/build*' "$checkout/" "$root/sxrfs"

if [ "${2:-}" = -- ]; then
  in_root "${@:3}"
  exit
fi
step "The quick start"
in_root packaging/quickstart.sh
step "Moving pools between the host and the root"
move_a_pool host root host root host
move_a_pool root host root host root
if [ $# -eq 1 ]; then
  step "The tests"
  in_root tests/run.sh
fi
step "All passed on Debian 13"
