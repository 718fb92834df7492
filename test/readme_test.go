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
	for _, want := range []string{"RATE DC F\"5\"\n", "-RATE DC F\"5\"\n+RATE DC F\"7\"\n", "RETURN CODE OF BACKUP IS 0", "mnt/PROD/PAYROLL/TAX.A:RATE DC F\"7\"\n"} {
		if !strings.Contains(out, want) {
			t.Errorf("the output lacks %q:\n%s", want, out)
		}
	}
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
