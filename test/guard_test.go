//go:build linux

package test

import (
	"strings"
	"syscall"
	"testing"
)

// sharedDisk returns two worlds with the library R on one disk. Each has its own loop device,
// and so its own cache and locks, as two machines would.
func sharedDisk(t *testing.T) (first, second *world) {
	needRoot(t)
	first, second = newWorld(t), newWorld(t)
	first.sh(`truncate -s 32M disk`)
	var devices []string
	for _, w := range []*world{first, second} {
		device := strings.TrimSpace(w.sh(`losetup --find --show ` + first.path("disk")))
		t.Cleanup(func() { w.try("losetup -d " + device) })
		devices = append(devices, device)
	}
	first.sh(`librfs create R --device ` + devices[0] + `; echo one > A; librfs import A R/S`)
	second.sh(`mkdir store; ln -s ` + devices[1] + ` store/R.libr; echo two > B`)
	return first, second
}

func TestASharedDeviceHasOneMachineAtATime(t *testing.T) {
	first, second := sharedDisk(t)
	first.mount()
	first.sh(`echo mounted > mnt/R/S/M; sync mnt/R/S/M`)
	second.fails(`librfs import B R/S`, "in use by another machine")
	second.fails(`librfs ls R/S`, "in use by another machine")
	first.unmount()
	second.sh(`librfs import B R/S`)

	first.mount()
	first.wantOutput(`echo last > mnt/R/S/N; sync mnt/R/S/N; cat mnt/R/S/B`, "two\n")
	first.server.kill()
	second.wantOutput(`librfs import B R/T > /dev/null; librfs check R > /dev/null; librfs cat R/S/M R/S/N`, "mounted\nlast\n")
}

func TestAMachineThatStalledDoesNotWriteAgain(t *testing.T) {
	first, second := sharedDisk(t)
	first.mount()
	first.sh(`echo mounted > mnt/R/S/M; sync mnt/R/S/M`)
	first.must(first.server.cmd.Process.Signal(syscall.SIGSTOP))
	second.sh(`librfs import B R/S`)
	first.must(first.server.cmd.Process.Signal(syscall.SIGCONT))
	first.fails(`echo late > mnt/R/S/LATE; sync mnt/R/S/LATE`, "")
	first.await(&first.server.log, "another machine has taken the device over")
	second.wantOutput(`librfs check R > /dev/null; librfs ls R/S`, "A\nB\nM\n")
}

func TestMachinesThatRaceForADeviceDoNotHarmIt(t *testing.T) {
	first, second := sharedDisk(t)
	const race = `for i in $(seq 6); do
		if librfs import A R/$1$i; then echo "won $1$i"; fi
	done 2>&1 | grep -a '^won' || true`
	out := first.sh(`race() { ` + race + `; }; race X > x & LIBRFS_STORE=` + second.store + ` race Y > y; wait; cat x y`)
	won := strings.Fields(strings.ReplaceAll(out, "won", ""))
	if len(won) == 0 {
		t.Fatal("neither ever had the device")
	}
	second.sh(`librfs check R; for s in ` + strings.Join(won, " ") + `; do librfs cat R/$s/A; done`)
}

func TestALinkToADeviceThatIsNoLibraryWritesNothing(t *testing.T) {
	needRoot(t)
	w := newWorld(t)
	device := strings.TrimSpace(w.sh(`head -c 4M /dev/urandom > disk; cp disk before; losetup --find --show disk`))
	t.Cleanup(func() { w.try("losetup -d " + device) })
	w.fails(`mkdir store; ln -s `+device+` store/R.libr; librfs checkpoint R C`, "not a librfs library")
	w.sh(`cmp ` + device + ` before`)
}
