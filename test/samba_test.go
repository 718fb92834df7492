//go:build linux

package test

import (
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

// sambaGlobals keep a server on loopback, with all its files in the folder DIR.
const sambaGlobals = `[global]
	interfaces = 127.0.0.1
	bind interfaces only = yes
	smb ports = PORT
	disable netbios = yes
	load printers = no
	disable spoolss = yes
	map to guest = bad user
	guest ok = yes
	guest account = nobody
	log file = DIR/log
	private dir = DIR
	lock directory = DIR
	state directory = DIR
	cache directory = DIR
	pid directory = DIR
	ncalrpc dir = DIR/rpc
`

// startSamba shares mnt with the configuration that is shipped. It returns the start of a
// script in which `smb COMMANDS` is a client.
func (w *world) startSamba() string {
	share, err := os.ReadFile("../packaging/smb.conf")
	w.must(err)
	free, err := net.Listen("tcp", "127.0.0.1:0")
	w.must(err)
	port := fmt.Sprint(free.Addr().(*net.TCPAddr).Port)
	w.must(free.Close())
	w.must(os.Mkdir(w.path("samba"), 0o755))
	fill := strings.NewReplacer("PORT", port, "DIR", w.path("samba"), "/mnt/libraries", w.path("mnt"))
	w.must(os.WriteFile(w.path("smb.conf"), []byte(fill.Replace(sambaGlobals+string(share))), 0o644))

	smbd := w.command("/usr/sbin/smbd", "--foreground", "--no-process-group", "--configfile", w.path("smb.conf"))
	smbd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	w.must(smbd.Start())
	w.t.Cleanup(func() {
		_ = syscall.Kill(-smbd.Process.Pid, syscall.SIGKILL) // with the children that it has started
		_ = smbd.Wait()
	})
	for start := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		conn, err := net.Dial("tcp", "127.0.0.1:"+port)
		if err == nil {
			w.must(conn.Close())
			return `smb() { smbclient -s smb.conf -N -p ` + port + ` //127.0.0.1/libraries -c "$1" 2>said || { cat said; false; }; }
			`
		}
		if time.Since(start) > timeLimit() {
			w.t.Fatal(err, w.sh(`cat samba/log`))
		}
	}
}

func TestSambaShare(t *testing.T) {
	needRoot(t)
	needTools(t, "/usr/sbin/smbd", "smbclient")
	w := newWorld(t)
	w.mount("--allow-other")
	w.sh(`chmod 755 .; mkdir -p mnt/PROD/PAYROLL; chown nobody mnt/PROD/PAYROLL`)
	client := w.startSamba()

	for i, save := range []string{
		`put text TAX.A`,
		`put text TAX.A`, // Notepad writes over the file.
		// ReplaceFile, as Visual Studio uses it.
		`put text k3jd8f2a.x1z~; rename TAX.A TAX.A~RF1c4e2b7.TMP; rename k3jd8f2a.x1z~ TAX.A; del TAX.A~RF1c4e2b7.TMP`,
		// Office, with its lock file.
		`put text ~\$TAX.A; put text ~WRD0001.tmp; rename TAX.A ~WRL0002.tmp; rename ~WRD0001.tmp TAX.A; del ~WRL0002.tmp; del ~\$TAX.A`,
		`put text TAX.A.new; rename TAX.A.new TAX.A -f`, // MoveFileEx over the old one
	} {
		// Previous Versions tells times apart by the second.
		w.wantOutput(client+fmt.Sprintf(`echo save %d > text; smb "cd PROD/PAYROLL; %s" >/dev/null
			ls mnt/PROD/.checkpoints/.at >/dev/null; sleep 1.1
			cat mnt/PROD/PAYROLL/TAX.A; ls mnt/PROD/PAYROLL/.versions/TAX.A | wc -l`, i+1, save),
			fmt.Sprintf("save %d\n%[1]d\n", i+1))
	}
	w.wantOutput(`librfs find --deleted PROD/ || true`, "")

	w.wantOutput(client+`
		for time in $(smb 'allinfo PROD/PAYROLL/TAX.A' | grep -o '^@GMT-[0-9.-]*' | sort); do
			if smb "get $time/PROD/PAYROLL/TAX.A old" >/dev/null; then cat old; fi
		done | uniq`, "save 1\nsave 2\nsave 3\nsave 4\nsave 5\n")

	// A deleted member is fetched from an earlier version of its folder.
	w.wantOutput(client+`
		time=$(smb 'allinfo PROD/PAYROLL' | grep -o '^@GMT-[0-9.-]*' | sort | tail -1)
		smb 'del PROD/PAYROLL/TAX.A' >/dev/null
		smb "ls $time/PROD/PAYROLL/*" | grep -o TAX.A
		smb "get $time/PROD/PAYROLL/TAX.A old" >/dev/null; cat old`, "TAX.A\nsave 5\n")
}
