# Bash completion for sxrfs.
# shellcheck shell=bash

_sxrfs_offer() {
  mapfile -t COMPREPLY < <(compgen -P "${2:-}" -W "$1" -- "${current#"${2:-}"}")
}

_sxrfs() {
  local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} options
  local code='--code -n -k -d --tolerate'
  COMPREPLY=()

  if ((COMP_CWORD == 1)); then
    _sxrfs_offer 'plan create mount unmount status repair replace scrub add remove restripe extract salvage import
      bench --help --version'
    return
  fi

  case $previous in
    --code) _sxrfs_offer 'msr mbr mds rbt' ;;
    --checksum) _sxrfs_offer 'xxh3 sha256' ;;
    --stripe-size) _sxrfs_offer '16K 32K 64K 128K 256K 512K 1M 2M 4M' ;;
    -n | -k | -d | --tolerate) ;;
    -o | --options)
      _sxrfs_offer 'ro rw force noatime relatime allow_other allow_root nosuid nodev noexec sync dirsync' \
        "${current%"${current##*,}"}"
      ;;
    *)
      case ${COMP_WORDS[1]} in
        plan) options='--all --json' ;;
        create) options="$code --stripe-size --checksum" ;;
        mount) options='--foreground --options --sloppy' ;;
        status) options='--json --prometheus' ;;
        scrub) options='--no-wait --check' ;;
        repair | replace | add | remove) options='--no-wait' ;;
        restripe) options="--no-wait $code" ;;
        salvage) options='--dry-run --force' ;;
        bench) options='--json' ;;
      esac
      if [[ $current == -* ]]; then
        _sxrfs_offer "$options --help"
      else
        compopt -o default 2>/dev/null # File names.
      fi
      ;;
  esac
  return 0
}

complete -F _sxrfs sxrfs
