#!/bin/sh
# Builds the Debian package into OUTDIR and prints its path last.
# Set SXRFS_BUILD_DIR to package an existing build folder, and DEBFULLNAME and DEBEMAIL to name the maintainer.
set -eu

if [ $# -ne 1 ] || [ "${1#-}" != "$1" ]; then
  echo "usage: $0 OUTDIR" >&2
  exit 2
fi
mkdir -p "$1"
out=$(cd "$1" && pwd)
here=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM
umask 022

"$here/install-deps.sh" dpkg-dev
build=${SXRFS_BUILD_DIR:-}
if [ -z "$build" ]; then
  build=$work/build
  "$here/install-deps.sh"
  export DEB_BUILD_MAINT_OPTIONS=hardening=+all
  CXXFLAGS="$(dpkg-buildflags --get CPPFLAGS) $(dpkg-buildflags --get CXXFLAGS) -g0" \
  LDFLAGS=$(dpkg-buildflags --get LDFLAGS) \
    cmake -S "$here/.." -B "$build" --log-level=WARNING
  "$here/compile.sh" "$build" --target sxrfs
fi

stage=$work/debian/sxrfs
DESTDIR=$stage cmake --install "$build" --prefix /usr --component runtime --strip >/dev/null
version=$("$stage/usr/bin/sxrfs" --version | cut -d ' ' -f 2)
architecture=$(dpkg --print-architecture)
maintainer="${DEBFULLNAME:-The sxrfs project} <${DEBEMAIL:-sxrfs@packages.invalid}>"

doc=$stage/usr/share/doc/sxrfs
install -m 644 "$here/debian/copyright" "$doc"
printf 'sxrfs (%s) unstable; urgency=medium\n\n  * Version %s.\n\n -- %s  %s\n' "$version" "$version" \
  "$maintainer" "$(date -R -d "@${SOURCE_DATE_EPOCH:-$(date +%s)}")" >"$work/debian/changelog"
cp "$work/debian/changelog" "$doc"
gzip -9n "$doc/changelog" "$stage"/usr/share/man/man?/*

for script in postinst postrm; do
  install -D -m 755 "$here/debian/reload-units" "$stage/DEBIAN/$script"
done
sed "1a Maintainer: $maintainer" "$here/debian/control" >"$work/debian/control"
(cd "$stage" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
(cd "$work" && dpkg-shlibdeps "$stage/usr/bin/sxrfs" && dpkg-gencontrol -P"$stage")

package=$out/sxrfs_${version}_$architecture.deb
dpkg-deb --root-owner-group --build "$stage" "$package" >/dev/null
echo "$package"
