#!/bin/sh
# Installs the project into a scratch folder, and there builds and runs the example as an embedder
# would: against the shared and the static library, with nothing but pkg-config's flags.
# usage: installed.sh SOURCE_DIR BUILD_DIR SANITIZERS
set -eu
export LC_ALL=C
source=$1 build=$2 sanitizers=$3
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

meson install -C "$build" --no-rebuild --quiet --destdir "$scratch/root"
PKG_CONFIG_LIBDIR=$(dirname "$(find "$scratch/root" -name picket.pc)")
export PKG_CONFIG_LIBDIR PKG_CONFIG_SYSROOT_DIR="$scratch/root"
libdir=$(dirname "$PKG_CONFIG_LIBDIR")

cat >expected <<'END'
fc:0x2100000000000001 register: allowed
fc:0x2100000000000001 reserve: allowed
fc:0x2100000000000002 write: another nexus holds the persistent reservation
fc:0x2100000000000002 register: allowed
fc:0x2100000000000001 unit attention: registrations preempted
fc:0x2100000000000002 fence: allowed
power cycle
fc:0x2100000000000001 write: another nexus holds the persistent reservation
fc:0x2100000000000002 write: allowed
END

cp "$source/examples/tape.c" .
flags="$(pkg-config --cflags --libs picket)"
[ "$sanitizers" = none ] || flags="$flags -fsanitize=$sanitizers"
# shellcheck disable=SC2086 # The flags are separate words.
{
    cc -std=c11 -Wall -Wextra -pedantic -Werror -o shared tape.c $flags
    cc -o static tape.c -Wl,-Bstatic $flags -Wl,-Bdynamic
}
LD_LIBRARY_PATH=$libdir ./shared >from-shared
./static >from-static
diff expected from-shared
diff expected from-static

# The shared library exports the header's functions and no others, and needs only libc.
header=$source/include/picket/picket.h
sed -n 's/^[a-z].*[ *]\(picket_[a-z_]*\)(.*/\1/p' "$header" | sort >declared
nm -D --defined-only "$libdir/libpicket.so" | sed -n 's/.* [B-Z] //p' | sort >exported
sed 's/@.*//' exported | sort | diff declared -
objdump -p "$libdir/libpicket.so" >headers
awk '$1 == "NEEDED" && $2 !~ /^lib(c|asan|ubsan|tsan)\./ { print "needs " $2; exit 1 }' headers

# What has been released is still there, and all that the header has is held to that.
released=$source/tests/reserve/released
grep -q 'SONAME  *libpicket\.so\.0$' headers
sort "$released.symbols" | diff - exported
# shellcheck disable=SC2046 # The flags are separate words.
cc -std=c11 -pedantic -Werror -fsyntax-only "$released.c" $(pkg-config --cflags picket)
constants_and_functions() { grep -Eo 'PICKET_[A-Z_0-9]+|picket_[a-z_0-9]+\(' "$1" | sort -u; }
constants_and_functions "$released.c" >held
constants_and_functions "$header" | grep -vx PICKET_PICKET_H | diff held -
