#!/bin/sh
# Builds a configured CMake folder with as many compilers as the cores and the free memory allow, and says so if one
# is killed for lack of memory. Set CMAKE_BUILD_PARALLEL_LEVEL to choose the number yourself.
set -eu

if [ $# -eq 0 ] || [ "${1#-}" != "$1" ]; then
  echo "usage: $0 BUILD_DIR [OPTION FOR cmake --build]..." >&2
  exit 2
fi
kib_per_compiler=$((1536 * 1024))

# Prints the KiB that each control group above this process has left. Cached files give way, so they count as free.
room_in_cgroups() {
  while IFS=: read -r _ controllers group; do
    case ,$controllers, in
      ,,) top=/sys/fs/cgroup limits='memory.max memory.high' held=anon ;;
      *,memory,*) top=/sys/fs/cgroup/memory limits=memory.limit_in_bytes held=total_rss ;;
      *) continue ;;
    esac
    while :; do
      for limit in $limits; do
        [ -r "$top$group/$limit" ] || continue
        awk -v held="$held" 'NR == 1 { most = $1 } $1 == held { used = $2 }
          END { if (most != "max") printf "%.0f\n", (most - used) / 1024 }' "$top$group/$limit" "$top$group/memory.stat"
      done
      [ -n "$group" ] || break
      group=${group%/*}
    done
  done </proc/self/cgroup
}

oom_kills() { awk '$1 == "oom_kill" { print $2 }' /proc/vmstat; }

free_kib=$({ awk '$1 == "MemAvailable:" { print $2 }' /proc/meminfo; room_in_cgroups; } | sort -n | head -n 1)
jobs=$((${free_kib:-0} / kib_per_compiler))
[ "$jobs" -le "$(nproc)" ] || jobs=$(nproc)
[ "$jobs" -ge 1 ] || jobs=1
jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$jobs}

kills_before=$(oom_kills)
status=0
cmake --build "$@" --parallel "$jobs" || status=$?
[ "$status" -ne 0 ] || exit 0

# A program such as systemd-oomd kills without being counted.
if [ "$(oom_kills)" != "$kills_before" ]; then
  echo "The compiler was killed for lack of memory." >&2
else
  echo "The build failed. If the compiler was killed, the likely cause is lack of memory." >&2
fi
echo "Each job needs up to $((kib_per_compiler / 1024)) MiB, and $((${free_kib:-0} / 1024)) MiB were free for $jobs." \
  "If that is too little, add memory or swap, or raise the container's limit, and run this again." >&2
exit "$status"
