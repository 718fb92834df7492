#!/usr/bin/env bash
# Checks this tree against the last release, which it takes from the repository's history.
#
#   api      No exported Go name has changed in a way that breaks a program.
#   golden   The files of format 1 in testdata are as they were released.
#   stored   A store, an image and a journal that the release writes open whole, take changes and recover.
#            The release then refuses them, and does them no harm.
#
# Name the checks to run; the default is all three.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."
source scripts/packages.sh

release=8211ac321b5a
apidiff=golang.org/x/exp/cmd/apidiff@v0.0.0-20261211212107-2c960c75c82f

fail() {
	echo "compat: $*" >&2
	exit 1
}

check_api() {
	local module changes
	module=$(go list -m)
	GOBIN=$work go install "$apidiff"
	(cd "$work/release" && "$work/apidiff" -m -w "$work/release.api" "$module")
	# apidiff exits with 0 whatever it finds, and names each internal package on standard error.
	changes=$("$work/apidiff" -m -incompatible "$work/release.api" "$module" 2>"$work/apidiff.log") ||
		fail "apidiff failed: $(<"$work/apidiff.log")"
	[[ -z $changes ]] || fail "these changes break programs written for $release:"$'\n'"$changes"
}

check_golden() {
	diff -rq "$work/release/testdata/format1" testdata/format1 >&2 ||
		fail "testdata/format1 must stay as $release released it"
}

old() { "$work/old" "$@"; }
new() { "$work/new" "$@"; }

# fill_library makes PROD with the release, with something of each kind that a library stores.
fill_library() {
	local i
	mkdir -p src/folder/empty
	for i in {1..400}; do echo "member $i" >"src/folder/M$i.A"; done
	seq 900000 >src/LARGE.TXT
	head -c 300000 /dev/urandom >src/NOISE.OBJ
	truncate -s 40M src/SPARSE
	echo end >>src/SPARSE
	touch -d '1999-12-31 23:59:59.123456789' src/EMPTY
	ln src/NOISE.OBJ src/folder/second-name
	ln -s ../LARGE.TXT src/folder/pointer
	setfattr -n user.note -v kept src/LARGE.TXT
	chmod 1775 src/folder

	old create PROD
	old journal PROD --dir journal
	old import src PROD/SRC
	old set PROD keep=50
	old image PROD PROD.image
	for i in 1 2 3; do
		seq "$i" 2000 >TAX.A
		old import TAX.A PROD/SRC
	done
	old checkin PROD/SRC/TAX.A --version FIRST -m 'The first release'
	old checkpoint PROD FRIDAY
}

# says TEXT COMMAND... fails unless the command fails with TEXT in its message.
says() {
	local text=$1 message
	shift
	! message=$("$@" 2>&1) || fail "$* succeeded"
	[[ $message == *"$text"* ]] || fail "$* does not say \"$text\", but: $message"
}

# kill_a_mount leaves PROD as a crash does: not closed, and with an open segment in its journal.
kill_a_mount() {
	mkdir mnt
	"$work/old" mount --log-level error mnt &
	mount=$!
	timeout 20 bash -c 'until [[ -d mnt/PROD ]]; do sleep 0.1; done'
	seq 4 2000 >mnt/PROD/SRC/TAX.A
	rm mnt/PROD/SRC/folder/M7.A
	sync mnt/PROD/SRC/TAX.A

	# After an upgrade the present binary meets a mount of the release.
	new cat PROD/SRC/TAX.A | cmp - <(seq 4 2000) || fail "cat does not work beside a mount of $release"
	says "of an earlier release" new log mnt/PROD/SRC/TAX.A
	says "of an earlier release" new revert PROD/SRC --at 1s
	end_mount
}

end_mount() {
	[[ -n ${mount-} ]] || return 0
	kill -KILL "$mount"
	wait "$mount" 2>/dev/null || true
	mount=
	fusermount3 -uz "$work/mnt"
}

# describe BINARY LIB checks a library, and prints what it holds.
describe() {
	local librfs=$1 lib=$2 path version out
	"$librfs" check "$lib" >/dev/null
	for path in "$lib/SRC" "$lib/.checkpoints/FRIDAY/SRC"; do
		out=$(mktemp -d -p "$work")
		"$librfs" export "$path" "$out"
		(
			cd "$out"
			find . -mindepth 1 ! -type l -printf '%p %M %n %T@\n' -o -printf '%p -> %l\n' | sort
			find . -type f -exec cksum {} + | sort
			getfattr -d LARGE.TXT
		)
	done
	for version in 1 2 FIRST 4; do
		"$librfs" cat --version "$version" "$lib/SRC/TAX.A" | cksum
	done
	"$librfs" cat --version 1 "$lib/SRC/folder/M7.A"
	"$librfs" show "$lib" | grep -w keep | grep -ow 50
}

# same FILE LIB WHAT fails unless the present binary finds in LIB what FILE describes.
same() {
	describe new "$2" >found
	diff "$1" found >&2 || fail "$3 differs"
}

# refused_by_the_release fails unless the release names the format of the migrated PROD, and leaves it alone.
refused_by_the_release() {
	local refusal="format 2 needs a later release"
	new image PROD migrated.image
	sha256sum store/PROD.libr journal/* >sums
	says "$refusal" old import TAX.A PROD/SRC
	says "$refusal" old check --repair PROD
	says "$refusal" old accumulate journal
	says "$refusal" old recover LATER --image migrated.image
	says "$refusal" old recover LATER --image PROD.image --journal journal
	sha256sum --quiet -c sums >&2 || fail "$release changed a file of format 2"
	old recover EARLIER --image PROD.image
	old check EARLIER
}

check_stored() {
	need fusermount3:fuse3 setfattr:attr
	(cd "$work/release" && go build -buildvcs=false -o "$work/old" ./cmd/librfs)
	go build -o "$work/new" ./cmd/librfs
	cd "$work"
	export LIBRFS_STORE=$work/store
	fill_library
	kill_a_mount

	# The release reads a copy, so that the present binary is the first to open the killed library.
	cp -a store store-copy
	cp -a journal journal-copy
	LIBRFS_STORE=store-copy old journal PROD --off
	LIBRFS_STORE=store-copy describe old PROD >released
	same released PROD "the library that $release wrote"
	new recover REBUILT --image PROD.image --journal journal-copy
	same released REBUILT "the library recovered from the image and journal of $release"

	# The journal now goes on with commits of the present binary.
	echo changed >TAX.A
	new import TAX.A PROD/SRC
	new copy PROD/SRC/LARGE.TXT PROD/SRC/COPY.TXT
	new cat PROD/SRC/TAX.A PROD/SRC/COPY.TXT | cmp - <(cat TAX.A src/LARGE.TXT) || fail "a change was lost"
	describe new PROD >changed
	new recover CONTINUED --image PROD.image --journal journal
	same changed CONTINUED "the library recovered from the journal that both binaries wrote"
	new compact PROD
	same changed PROD "the compacted library"
	refused_by_the_release
	cd - >/dev/null
}

git cat-file -e "$release^{commit}" 2>/dev/null || fail "the history lacks $release; run git fetch --unshallow"
work=$(mktemp -d)
trap 'end_mount; rm -rf --one-file-system "$work"' EXIT
git archive --prefix=release/ "$release" | tar -x -C "$work"

(($#)) || set -- api golden stored
for check in "$@"; do
	declare -F "check_$check" >/dev/null || fail "no check is called $check; there are api, golden and stored"
	"check_$check" >/dev/null
	echo "compat: $check ok"
done
