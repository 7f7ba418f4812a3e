#!/bin/bash
# Cross-builds the codec's tests for aarch64 and runs them under qemu-user, on Debian 12.
#
# It needs the packages g++-aarch64-linux-gnu and qemu-user. The arm64 libraries are fetched from
# the machine's own apt sources and unpacked in WORK_DIR, so nothing is installed and no root is needed.
set -euo pipefail

if [ $# -gt 1 ]; then
  echo "usage: $0 [WORK_DIR]   (kept for the next run; a temporary folder otherwise)" >&2
  exit 2
fi
for need in /usr/bin/aarch64-linux-gnu-g++ /usr/bin/qemu-aarch64; do
  if [ ! -e "$need" ]; then
    echo "$need is missing. Run: apt-get install g++-aarch64-linux-gnu qemu-user" >&2
    exit 1
  fi
done

source_dir=$(realpath "$(dirname "$0")/../..")
if [ $# -eq 1 ]; then
  mkdir -p "$1"
  work=$(realpath "$1")
else
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
fi
root=$work/root
libraries=$root/usr/lib/aarch64-linux-gnu

unpack_libraries() {
  mkdir -p "$work/apt/lists/partial" "$work/apt/cache" "$work/apt/debs"
  touch "$work/apt/status"
  local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
    -o Dir::State::Lists="$work/apt/lists" -o Dir::State::Status="$work/apt/status" -o Dir::Cache="$work/apt/cache")
  "${apt[@]}" update
  (cd "$work/apt/debs" && "${apt[@]}" download libhwy1 libhwy-dev libisal2 libisal-dev libgtest-dev \
    libbenchmark1debian libbenchmark-dev)
  for package in "$work"/apt/debs/*.deb; do dpkg-deb -x "$package" "$root"; done
  touch "$work/unpacked"
}
[ -e "$work/unpacked" ] || unpack_libraries

export PKG_CONFIG_SYSROOT_DIR=$root PKG_CONFIG_LIBDIR=$libraries/pkgconfig
cmake -S "$source_dir" -B "$work/build" -DSXRFS_CODEC_ONLY=ON -DSXRFS_TESTS=ON -DSXRFS_WERROR=ON \
  -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
  -DCMAKE_FIND_ROOT_PATH="$root" -DCMAKE_FIND_ROOT_PATH_MODE_PACKAGE=ONLY -DCMAKE_FIND_ROOT_PATH_MODE_LIBRARY=ONLY \
  -DCMAKE_FIND_ROOT_PATH_MODE_INCLUDE=ONLY >/dev/null
cmake --build "$work/build" --target codec_test codec_allocation_test

# A Cortex-A72, as in many small servers, has NEON and nothing newer.
for test in codec_test codec_allocation_test; do
  qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu -E LD_LIBRARY_PATH="$libraries" \
    "$work/build/tests/codec/$test" --gtest_brief=1
done
