//go:build linux

package test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// installed starts a script in a mount namespace that has the package's files in
// /usr, an fstab and mount records of its own, and a /dev/fuse for everyone.
const installed = `
	export PATH=/usr/sbin:/usr/bin:/sbin:/bin; unset LIBRFS_STORE XDG_DATA_HOME; umask 022
	mkdir -p dev; mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
	mount -t overlay -o lowerdir=$PWD/files/usr:/usr none /usr
	mkdir dev/etc; touch dev/etc/fstab; mount -t overlay -o lowerdir=$PWD/dev/etc:/etc none /etc
	touch dev/fstab; mount --bind dev/fstab /etc/fstab
	mount -n -t tmpfs none /run
	trap 'findmnt -nlt fuse.librfs -o TARGET | grep -F "$PWD/" | xargs -rn1 fusermount3 -uz || true' EXIT
	user() { setpriv --reuid 1 --regid 1 --clear-groups env HOME=$PWD/home "$@"; }
	refused() { if "${@:2}" 2>said; then return 1; fi; grep -o -- "$1" said || { cat said; return 1; }; }
`

func TestPackage(t *testing.T) {
	needRoot(t)
	needFUSE(t)
	needTools(t, "dpkg-deb", "git", "man", "pgrep")
	script, err := filepath.Abs("../scripts/package.sh")
	w := newWorld(t)
	w.must(err)
	// Without -trimpath the build shares its cache with that of the other tests.
	w.sh(`chmod 755 .; GOFLAGS=-trimpath=false ` + script + ` "" .; dpkg-deb -x *.deb files; install -d -o 1 -g 1 home`)
	run := func(name, script string, want ...string) {
		t.Run(name, func(t *testing.T) {
			w := &world{t: t, dir: w.dir}
			w.must(os.WriteFile(w.path("script"), []byte(installed+script), 0o644))
			w.wantOutput(`unshare -m bash -eu script`, strings.Join(want, "\n")+"\n")
		})
	}
	run("files", `
		test "$(librfs --version | cut -d' ' -f3)" = "$(dpkg-deb -f *.deb Version)"
		dpkg-deb -f *.deb Depends
		dpkg-deb --ctrl-tarfile *.deb | tar -xO ./md5sums | (cd /; md5sum --quiet -c)
		man -w librfs librfs-mount umount.fuse.librfs
		bash -c '. /usr/share/bash-completion/completions/librfs; complete -p librfs'`,
		"fuse3", "/usr/share/man/man1/librfs.1.gz", "/usr/share/man/man1/librfs-mount.1.gz", "/usr/share/man/man8/mount.fuse.librfs.8.gz",
		"complete -F _librfs librfs")
	run("ordinary user", `
		user bash -ec 'cd; librfs mount --background mnt; mkdir -p mnt/L/S; echo saved > mnt/L/S/A; librfs unmount mnt
			librfs cat L/S/A; ls mnt; stat -c %u .local/share/librfs/L.libr'`,
		"saved", "1")
	run("fstab", `
		mkdir 'the store' mnt
		echo "$PWD/the\\040store $PWD/mnt fuse.librfs defaults,nofail,_netdev,noatime,x-systemd.automount,allow_other,cache=8M,chain=C=L.T:L.S 0 0" > /etc/fstab
		mount -a 2>said; grep -c "cannot use L/[ST] yet" said; mount -a; findmnt -no FSTYPE mnt
		mkdir -p mnt/L/{S,T}; echo 'echo ran' > mnt/L/S/A; chmod 755 mnt/L/S/A; echo 'on tape' > mnt/L/T/B.A; user cat mnt/.chains/C/A
		umount mnt; flock -n 'the store' echo closed
		mount -o ro,noexec mnt
		refused 'Read-only file system' touch mnt/L/S/B
		refused 'Permission denied' mnt/L/S/A
		umount -l mnt; flock 'the store' true
		mount -o ro mnt; exec 3< mnt/L/S/A; refused 'is busy' umount mnt; umount -f mnt; flock 'the store' true; exec 3<&-
		refused 'no mount option "cahce=8M"' mount -o cahce=8M mnt
		refused 'must be at least' mount -o cache=1K mnt
		refused 'no such user' mount -o setuid=no-such-user mnt
		refused 'no such file' mount -t fuse.librfs $PWD/missing mnt
		mount -fsv -o cahce=8M mnt >/dev/null; findmnt mnt || echo unmounted
		librfs libr --store 'the store' --tape 181=tape <<< 'BACKUP SUBLIB=L.T TAPE=181' >/dev/null
		mount -t fuse.librfs -o codepage=1047 $PWD/tape mnt; cat mnt/L/T/B.A; umount mnt`,
		"2", "fuse.librfs", "echo ran", "closed", "Read-only file system", "Permission denied", "is busy", `no mount option "cahce=8M"`,
		"must be at least", "no such user", "no such file", "unmounted", "on tape")
	run("fstab for a user", `
		user mkdir home/store home/lib
		echo "$PWD/home/store $PWD/home/lib fuse.librfs noauto,user,exec 0 0" > /etc/fstab
		user bash -ec 'cd; mount $PWD/lib; mkdir -p lib/L/S; echo mine > lib/L/S/A; umount $PWD/lib; flock -n store echo closed'
		mount -o setuid=1,noexec home/lib; user mkdir home/lib/M; user cat home/lib/L/S/A; umount home/lib
		stat -c %u home/store/*
		sed 's/,exec//' /etc/fstab > said; cat said > /etc/fstab
		user mount $PWD/home/lib 2>&1 | grep -o 'only root can apply noexec'; user umount $PWD/home/lib`,
		"closed", "mine", "1", "1", "1", "only root can apply noexec")
	// No service manager runs here, so the test does what one would.
	run("unit", `
		unit=/usr/lib/systemd/user/librfs.service
		if command -v systemd-analyze >/dev/null; then XDG_RUNTIME_DIR=/run systemd-analyze --user verify $unit; fi
		step() { sed -n "s|%h|$PWD/home|g; s/^$1=-\?//p" $unit | user sh; }
		served() { pgrep -fx "/usr/bin/librfs mount --background $PWD/home/librfs"; }
		gone() { flock home/.local/share/librfs true; }
		start() { step ExecStartPre || true; step ExecStart; }
		start; step ExecStartPre; user sh -ec 'mkdir -p ~/librfs/U/S; echo kept > ~/librfs/U/S/A; sync ~/librfs/U/S/A'
		kill -KILL $(served); gone
		start; user sh -c 'echo more >> ~/librfs/U/S/A'
		kill -TERM $(served); gone
		user librfs cat U/S/A; findmnt home/librfs || echo unmounted`,
		"kept", "more", "unmounted")
}
