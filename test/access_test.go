//go:build linux

package test

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// as returns a command prefix that runs as a user who has no privileges.
func as(uid int) string {
	return fmt.Sprintf("setpriv --reuid %d --regid %[1]d --clear-groups ", uid)
}

// An ordinary user needs a /dev/fuse that is open to them, as on a desktop. The
// test makes one in a mount namespace of its own, and leaves the host's alone.
func TestOrdinaryUser(t *testing.T) {
	needRoot(t)
	needFUSE(t)
	w := newWorld(t)
	w.must(os.WriteFile(w.path("script"), []byte(`
		mkdir dev; mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
		owner="`+as(1)+`" other="`+as(2)+`"
		$owner librfs mount --background mnt
		trap 'fusermount3 -uz mnt 2>/dev/null || true' EXIT
		$owner bash -ec 'mkdir -p mnt/L/S; echo mine > mnt/L/S/A; librfs cat L/S/A; stat -c "%a %u" store store/L.libr store/.socket mnt/L/S/A'
		$other cat mnt/L/S/A 2>&1 | grep -o 'Permission denied'
		$other librfs cat L/S/A 2>&1 | grep -o 'permission denied'
		chmod 755 store; chmod 777 store/.socket
		$other librfs cat L/S/A 2>&1 | grep -o 'only its own user and root'
		librfs cat L/S/A
		echo secret > secret; chmod 600 secret
		$owner librfs import secret L/S 2>&1 | grep -o 'secret: permission denied'
		$owner librfs unmount mnt
		$owner librfs check L | cut -d: -f1`), 0o644))
	w.wantOutput(`chown 1 .; chmod 755 .; umask 022; unshare -m bash -eu script`, strings.Join([]string{
		"mine", "700 1", "600 1", "600 1", "644 1", "Permission denied", "permission denied", "only its own user and root",
		"mine", "secret: permission denied", "L is sound\n",
	}, "\n"))
}

func TestAllowOther(t *testing.T) {
	needRoot(t)
	w := mounted(t, "--allow-other")
	w.sh(`chmod 755 . mnt/L; chmod 1777 mnt/L/S; echo root > mnt/L/S/ROOT; chmod 600 mnt/L/S/ROOT`)
	w.sh(as(1) + `bash -ec 'umask 022; echo one > mnt/L/S/ONE; echo x > mnt/L/S/SUID; chmod 4777 mnt/L/S/SUID'`)
	w.remount("--allow-other")
	w.wantOutput(as(2)+`bash -ec 'cd mnt/L/S; cat ONE; echo two > TWO; echo y >> SUID; stat -c "%u %a" SUID'`, "one\n1 777\n")
	for script, want := range map[string]string{
		"cat ROOT": "Permission denied", "echo x >> ONE": "Permission denied", "mkdir ../T": "Permission denied", "mkdir ../../M": "Permission denied",
		"rm -f ONE": "not permitted", "mv ONE MINE": "not permitted", "mv -f TWO ONE": "not permitted", "chmod 777 ONE": "not permitted",
	} {
		w.fails(as(2)+`bash -ec 'cd mnt/L/S; `+script+`'`, want)
	}
	w.sh(as(1) + `rm mnt/L/S/ONE`)
}

func TestReadOnlyMedium(t *testing.T) {
	needRoot(t)
	w := newWorld(t)
	w.sh(`mkdir store src; mount -t tmpfs none store; echo x > src/A; librfs import src L/S; sha256sum store/L.libr > sum`)
	for _, medium := range []string{"rw", "ro"} {
		w.sh("mount -o remount," + medium + " store")
		w.mount("--read-only")
		w.wantOutput(`cat mnt/L/S/A; librfs cat L/S/A; librfs check L >/dev/null; ls -A store`, "x\nx\nL.libr\n")
		w.fails(`touch mnt/L/S/A`, "Read-only file system")
		w.fails(`librfs create M`, "is mounted read-only")
		w.unmount()
		w.sh(`sha256sum -c sum`)
	}
	w.fails(`librfs mount mnt`, "mounted with --read-only")
}

func TestRawDevice(t *testing.T) {
	needRoot(t)
	w := newWorld(t)
	device := strings.TrimSpace(w.sh(`truncate -s 48M disk; losetup --find --show disk`))
	t.Cleanup(func() { w.try("losetup -d " + device) })
	w.fails(`printf data | dd of=`+device+` bs=1 seek=65600 status=none; librfs create R --device `+device, "holds data at byte 65600")
	w.sh(`dd if=/dev/zero of=` + device + ` bs=1M count=1 status=none; librfs create R --device ` + device)
	w.fails(`librfs create AGAIN --device `+device, "holds data")
	w.mount()
	w.sh(`mkdir mnt/R/S; head -c 30M /dev/urandom > big; cp big mnt/R/S/A`)
	w.fails(`cp big mnt/R/S/B`, "No space left")
	w.fails(`mkdir other; ln -s `+device+` other/R.libr; librfs ls --store other R`, "in use by another process")
	w.sh(`rm mnt/R/S/B; cmp big mnt/R/S/A`)
	w.unmount()
	w.sh(`librfs check --store other R; librfs cat R/S/A | cmp - big`)
}

func TestFullHostDisk(t *testing.T) {
	needRoot(t)
	w := newWorld(t)
	w.sh(`mkdir store; mount -t tmpfs -o size=12m none store; head -c 50000 /dev/urandom > small; head -c 20M /dev/urandom > big`)
	w.mount()
	w.fails(`mkdir -p mnt/L/S; for ((i = 0; ; i++)); do cp small mnt/L/S/M$i.A; echo $i > last; done`, "No space left")
	w.fails(`cp big mnt/L/S/M0.A`, "No space left")
	w.fails(`librfs import big L/S`, "no space left")
	w.unmount()
	w.fails(`cat big > store/filler`, "No space left")
	w.mount()
	w.sh(`test $(cat last) -gt 180; for i in $(seq 0 $(cat last)); do cmp small mnt/L/S/M$i.A; done
		rm mnt/L/S/M1*; head -c 3M big > mnt/L/S/AFTER; librfs check L`)
	w.unmount()
}
