//go:build linux

package test

import "testing"

func TestDeletedLibrariesGiveWayOnAFullDisk(t *testing.T) {
	needRoot(t)
	w := newWorld(t)
	w.sh(`mkdir store; mount -t tmpfs -o size=40m none store; head -c 8M /dev/urandom > big`)
	w.mount()
	w.sh(`for l in KEPT OLD NEW SMALL L; do mkdir -p mnt/$l/S; done
		for l in KEPT OLD NEW; do cp big mnt/$l/S/A; done
		librfs set KEPT keep-deleted=forever; librfs set L history=off
		echo 'DELETE LIB=KEPT OLD NEW SMALL' | librfs libr`)
	const deleted = `librfs find --deleted | cut -d' ' -f1 | xargs`
	w.wantOutput(`test $(df -k --output=avail mnt/L | tail -1) -gt 24000; `+deleted, "KEPT NEW OLD SMALL\n")
	w.wantOutput(`cat big big > mnt/L/S/A; sync mnt/L/S/A; `+deleted, "KEPT NEW SMALL\n")
	w.fails(`cat /dev/zero | tr '\0' x > mnt/L/S/RUNAWAY`, "No space left")
	w.wantOutput(deleted, "KEPT SMALL\n")

	w.fails(`cat /dev/zero > store/filler`, "No space left")
	w.sh(`rm -r mnt/L; librfs purge KEPT; mkdir mnt/AFTER`)
	w.unmount()
}

func TestPathsInABoundDirectory(t *testing.T) {
	needRoot(t)
	w := mounted(t)
	w.sh(`mkdir bound mnt/L/S/COVERED; echo text > mnt/L/S/A; mount --bind mnt/L/S bound`)
	w.wantOutput(`unset LIBRFS_STORE; librfs cat bound/A; cd bound; librfs cat A; librfs find .`, "text\ntext\nL/S/A\n")
	w.sh(`umount bound; mount -t tmpfs none mnt/L/S/COVERED`)
	w.fails(`librfs ls mnt/L/S/COVERED`, "there is no library mnt")
	w.sh(`umount mnt/L/S/COVERED`)
}
