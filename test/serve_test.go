//go:build linux

package test

import (
	"bufio"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

// webServer is a running librfs serve.
type webServer struct {
	w   *world
	cmd *exec.Cmd
	log lockedBuffer
	url string // with the token
}

// serve starts the web view on a free port of loopback, until the test ends.
func (w *world) serve(flags ...string) *webServer {
	w.t.Helper()
	s := &webServer{w: w, cmd: w.command(binary, append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...)...)}
	s.cmd.Stderr = &s.log
	out, err := s.cmd.StdoutPipe()
	w.must(err)
	w.must(s.cmd.Start())
	w.t.Cleanup(s.stop)
	line, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		w.t.Fatalf("serve printed no address: %v\n%s", err, &s.log)
	}
	s.url = strings.TrimSpace(line)
	return s
}

func (s *webServer) stop() {
	if s.cmd.ProcessState != nil {
		return
	}
	s.w.must(s.cmd.Process.Signal(syscall.SIGTERM))
	if err := s.cmd.Wait(); err != nil || strings.Contains(s.log.String(), "panic") {
		s.w.t.Errorf("serve ended with %v:\n%s", err, &s.log)
	}
}

// webClient starts a script in which `web PATH [FLAG...]` makes a request to the server at url.
func webClient(url string) string {
	return `url='` + url + `'
		web() { curl -sS --noproxy '*' --fail-with-body -H "Authorization: Bearer ${url#*token=}" "${@:2}" "${url%/*}$1"; }
		`
}

func TestServeBesideCommandsAndMounts(t *testing.T) {
	needTools(t, "curl")
	w := newWorld(t)
	first, second := w.serve(), w.serve()
	w.wantOutput(webClient(first.url)+`
		echo one > A.A; librfs import A.A L/S >/dev/null; web /raw/L/S/A.A
		echo two > A.A; web /upload/L/S -F file=@A.A; librfs cat L/S/A.A
		librfs check L >/dev/null; web /storage/L | grep -o Sound`, "one\ntwo\nSound\n")
	w.wantOutput(webClient(second.url)+`web /raw/L/S/A.A`, "two\n")

	w.mount() // The first server gives up the store, and both hand their requests to the mount.
	w.wantOutput(webClient(first.url)+`
		echo three > mnt/L/S/A.A; web /raw/L/S/A.A
		head -c 3000000 /dev/urandom > A.A; web /upload/L/S -F file=@A.A; cmp A.A mnt/L/S/A.A
		web /download/L/S/A.A | cmp - A.A
		web /upload/ -F folder=M/S -F file=@A.A; ls mnt
		(web /download/L/S/A.A 2>/dev/null || true) | head -c 1 >/dev/null
		echo four > mnt/L/S/A.A; web /raw/L/S/A.A`, "three\nL\nM\nfour\n")
	w.fails(webClient(second.url)+`web /browse/L/S/B.A`, "There is no L/S/B.A")

	w.remount("--read-only")
	w.wantOutput(webClient(first.url)+`web /raw/L/S/A.A`, "four\n")
	w.fails(webClient(first.url)+`web /upload/L/S -F file=@A.A`, "is mounted read-only")
	w.unmount()

	w.sh(webClient(first.url) + `web /upload/L/S -F 'file=@A.A;filename=B.A'`)
	first.stop()
	w.sh(webClient(second.url) + `web /download/L/S/B.A | cmp - A.A; librfs check L`)
}

func TestServeReadOnlyLetsCommandsWrite(t *testing.T) {
	needTools(t, "curl")
	w := newWorld(t)
	w.fails(`librfs serve --read-only --listen 127.0.0.1:0`, "there is no store")
	w.sh(`librfs create L`)
	client := webClient(w.serve("--read-only", "--token-file", "token").url)
	w.wantOutput(client+`echo one > A.A; librfs import A.A L/S >/dev/null; web /raw/L/S/A.A
		test "${url#*token=}" = "$(<token)"; stat -c %a token`, "one\n600\n")
	w.fails(client+`web /upload/L/S -F file=@A.A`, "read-only")
	w.mount()
	w.fails(client+`web /upload/L/S -F file=@A.A`, "read-only")
	w.unmount()
}

func TestMountServes(t *testing.T) {
	needTools(t, "curl")
	needFUSE(t)
	w := newWorld(t)
	url := strings.TrimSpace(w.sh(`librfs mount --background --serve 127.0.0.1:0 mnt 2>/dev/null`))
	w.wantOutput(webClient(url)+`
		mkdir -p mnt/L/S; echo one > mnt/L/S/A.A; sync mnt/L/S/A.A; web /raw/L/S/A.A
		echo two > A.A; web /upload/L/S -F file=@A.A; cat mnt/L/S/A.A
		librfs unmount mnt`, "one\ntwo\n")
	w.fails(webClient(url)+`web /`, "connect")
	w.fails(`librfs mount --serve nowhere mnt`, "give HOST:PORT")
}
