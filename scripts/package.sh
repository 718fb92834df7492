#!/usr/bin/env bash
# Builds a Debian package, or an archive for macOS or Windows, and prints its path.
# usage: scripts/package.sh [TARGET [DIR]]    the defaults are this machine and dist
# TARGET is amd64 or arm64 for Debian, one of those after macos- or windows-, or all.
set -euo pipefail
umask 022
root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/scripts/packages.sh"

fail() {
	echo "$0: $*" >&2
	exit 1
}

target=${1:-$(go env GOHOSTARCH)} out=${2:-$root/dist}
arch=${target#*-}
case $target in
amd64 | arm64) system=linux tool=dpkg-deb:dpkg ;;
macos-amd64 | macos-arm64) system=darwin tool=tar:tar ;;
windows-amd64 | windows-arm64) system=windows tool=zip:zip ;;
all)
	for target in {,macos-,windows-}{amd64,arm64}; do "$root/scripts/package.sh" "$target" "$out"; done
	exit
	;;
*) fail "the target is amd64, arm64, one of those after macos- or windows-, or all; not $target" ;;
esac
need "$tool" git:git

git() { command git -C "$root" "$@"; }
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct)} || fail "build from a git clone"
export SOURCE_DATE_EPOCH

# The maintainer is whoever builds, or else the author of the last commit.
maintainer=$(git log -1 --format='%an <%ae>')
if name=$(git config user.name) && email=$(git config user.email); then
	maintainer="$name <$email>"
fi

# The tag v1.2.0 gives 1.2.0, and a later commit 1.2.0+gitTIME.HASH.
tag=$(git describe --tags --abbrev=0 --match 'v[0-9]*' 2>/dev/null) || tag=v0.0.0
version=${tag#v}
version=${version//-/\~}
if [[ $(git rev-parse -q --verify "$tag^{commit}") != $(git rev-parse HEAD) ]]; then
	version+=$(TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M%S --format=+git%cd.%h)
fi
git diff --quiet HEAD || version+=+modified

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
tree=$work/tree share=$work/tree/usr/share

# build ARCH FILE
build() {
	GOFLAGS="-trimpath -buildvcs=false $(go env GOFLAGS)" CGO_ENABLED=0 GOOS=$system GOARCH=$1 \
		go build -C "$root" -ldflags "-s -w -X main.version=$version" -o "$2" ./cmd/librfs
}

# copy_docs DIR
copy_docs() {
	(cd "$root" && git ls-files -z README.md 'LICENSE*' docs | xargs -0 cp --parents --no-preserve=mode -t "$1")
}

# The binary holds other projects' code, whose licenses must go with it.
licenses() {
	GOOS=$system GOARCH=$arch go list -C "$root" -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/librfs |
		sort -u | cat - <(echo "Go $(go env GOROOT)") | while read -r module dir; do
		find "$dir/" -maxdepth 1 \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) | sort | while read -r license; do
			printf '==== %s ====\n\n%s\n\n' "$module" "$(<"$license")"
		done
	done
}

mkdir -p "$out"
if [[ $system != linux ]]; then
	name=librfs_${version}_$target
	build "$arch" "$work/$name/librfs$(GOOS=$system go env GOEXE)"
	copy_docs "$work/$name"
	licenses >"$work/$name/third-party-licenses.txt"
	find "$work/$name" -exec touch -d "@$SOURCE_DATE_EPOCH" {} +
	if [[ $system == windows ]]; then
		package=$out/$name.zip
		(cd "$work" && find "$name" | sort | TZ=UTC zip -qX -@ archive.zip)
		mv "$work/archive.zip" "$package"
	else
		package=$out/$name.tar.gz
		tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner -c "$name" | gzip -9n >"$package"
	fi
	echo "$package"
	exit
fi

build "$arch" "$tree/usr/bin/librfs"
native=$tree/usr/bin/librfs
if [[ $arch != $(go env GOHOSTARCH) ]]; then
	native=$work/librfs
	build "$(go env GOHOSTARCH)" "$native"
fi

# put PATH copies standard input there.
put() { install -D -m 644 /dev/stdin "$1"; }

"$native" manual "$share/man/man1"
put "$share/man/man8/mount.fuse.librfs.8" <"$root/packaging/mount.fuse.librfs.8"
gzip -9n "$share"/man/man?/*
ln -s mount.fuse.librfs.8.gz "$share/man/man8/umount.fuse.librfs.8.gz"
"$native" completion bash | put "$share/bash-completion/completions/librfs"
"$native" completion zsh | put "$share/zsh/vendor-completions/_librfs"
"$native" completion fish | put "$share/fish/vendor_completions.d/librfs.fish"
put "$tree/usr/lib/systemd/user/librfs.service" <"$root/packaging/librfs.service"
mkdir -p "$tree/usr/sbin" "$share/doc/librfs"
ln -s ../bin/librfs "$tree/usr/sbin/mount.fuse.librfs"
ln -s ../bin/librfs "$tree/usr/sbin/umount.fuse.librfs"
copy_docs "$share/doc/librfs"
put "$share/doc/librfs/examples/smb.conf" <"$root/packaging/smb.conf"
licenses | put "$share/doc/librfs/third-party-licenses"

control=$(<"$root/packaging/control")
control=${control/@VERSION@/$version}
control=${control/@ARCH@/$arch}
control=${control/@SIZE@/$(du -sk --apparent-size "$tree" | cut -f1)}
echo "${control/@MAINTAINER@/"$maintainer"}" | put "$tree/DEBIAN/control"
(cd "$tree" && find usr -type f -print0 | sort -z | xargs -0 md5sum) | put "$tree/DEBIAN/md5sums"

package=$out/librfs_${version}_$arch.deb
dpkg-deb --root-owner-group -Zgzip --build "$tree" "$package" >/dev/null
echo "$package"
