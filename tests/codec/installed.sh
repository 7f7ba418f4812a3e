#!/bin/bash
# Installs the codec from a finished build into a temporary folder, then builds and runs the example against it.
set -euo pipefail

if [ $# -ne 1 ] || [ ! -f "$1/CMakeCache.txt" ]; then
  echo "usage: $0 BUILD_DIR   (a CMake build folder in which sxrfs_codec has been built)" >&2
  exit 2
fi
build=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The prefix is moved and the example copied, so that neither can lean on where it came from.
cmake --install "$build" --component codec --prefix "$work/staged" >/dev/null
mv "$work/staged" "$work/prefix"
cp -r "$(dirname "$0")/example" "$work/example"

sanitizers=$(sed -n 's/^SXRFS_SANITIZE:STRING=//p' "$build/CMakeCache.txt")
cmake -S "$work/example" -B "$work/build" -DCMAKE_PREFIX_PATH="$work/prefix" \
  -DCMAKE_CXX_FLAGS="${sanitizers:+-fsanitize=$sanitizers}" >/dev/null
if ! grep -qF "sxrfs_DIR:PATH=$work/prefix" "$work/build/CMakeCache.txt"; then
  echo "find_package(sxrfs) found another copy than the one just installed" >&2
  exit 1
fi
cmake --build "$work/build" >/dev/null
"$work/build/regenerate"

libraries=$(ldd "$work/build/regenerate")
if grep -rEi --include='*.cmake' 'fuse|rocksdb' "$work/prefix" || grep -Ei 'libfuse|librocksdb' <<<"$libraries"; then
  echo "the installed codec depends on FUSE or RocksDB" >&2
  exit 1
fi
echo "The installed codec works."
