//go:build linux

package test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestReadmeExample(t *testing.T) {
	needFUSE(t)
	w := newWorld(t)
	readme, err := os.ReadFile("../README.md")
	w.must(err)
	out := w.sh(string(regexp.MustCompile("(?s)```sh\n(.*?)```").FindSubmatch(readme)[1]))
	for _, want := range []string{
		"RATE DC F\"5\"\n", "-RATE DC F\"5\"\n+RATE DC F\"7\"\n",
		"PROD/PAYROLL is back as it was", "RETURN CODE OF BACKUP IS 0", "mnt/PROD/PAYROLL/TAX.A:RATE DC F\"7\"\n",
	} {
		if !strings.Contains(out, want) {
			t.Errorf("the output lacks %q:\n%s", want, out)
		}
	}
}

func TestTimePage(t *testing.T) {
	needFUSE(t)
	w := newWorld(t)
	page, err := os.ReadFile("../docs/time.md")
	w.must(err)
	var script []byte
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(page, -1) {
		script = append(script, block[1]...)
	}
	if out := w.sh(string(script)); !strings.Contains(out, "-RATE EQU 20\n+RATE EQU 99\n") {
		t.Errorf("the output lacks the diff:\n%s", out)
	}
	w.wantOutput(`librfs export PROD/PAYROLL now >/dev/null; diff -r now payroll-then; ls now; cat now/LEVY.A`,
		"LEVY.A\nTAX.A\nRATE EQU 20\n")
}

func TestLinksInTheDocs(t *testing.T) {
	pages, _ := filepath.Glob("../docs/*.md")
	for _, page := range append(pages, "../README.md") {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, link := range regexp.MustCompile(`\]\(([^):#]+)[)#]`).FindAllSubmatch(text, -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), string(link[1]))); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
}
