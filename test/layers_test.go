//go:build linux

package test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const modulePrefix = "github.com/librfs/librfs/"

// layers places every package, from the top down. An entry stands for a package and all
// that lies in its folder. A package may import those of its own layer and of the ones below.
var layers = []struct {
	name     string
	packages []string
}{
	{"tests and scripts", []string{"test", "scripts", "internal/s3test"}},
	{"entry", []string{"cmd/librfs"}},
	{"front ends", []string{"fusefs", "libr", "internal/web"}},
	{"operations", []string{"internal/ops", "internal/tree"}},
	{"store", []string{"catalog", "internal/replica"}},
	{"engine", []string{"core"}},
	{"devices and formats", []string{
		"blockdev", "tape", "internal/archive", "internal/aws", "internal/cards", "internal/codepage",
		"internal/filekind", "internal/mvs",
	}},
	{"helpers", []string{
		"internal/ahead", "internal/bytesize", "internal/hostfs", "internal/linediff", "internal/mask",
		"internal/printable", "internal/timespec",
	}},
}

// layerOf returns the place of a package in layers, or -1.
func layerOf(pkg string) int {
	covers := func(entry string) bool { return strings.HasPrefix(pkg+"/", entry+"/") }
	for i, layer := range layers {
		if slices.ContainsFunc(layer.packages, covers) {
			return i
		}
	}
	return -1
}

// moduleImports returns, for each Go file of the module that is no test, the packages of
// the module that it imports. It reads the files of every system, whatever their build tags.
func moduleImports(root string) (map[string][]string, error) {
	imports := map[string][]string{}
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == root {
			return err
		}
		name := entry.Name()
		if entry.IsDir() && (name == "testdata" || name[0] == '.' || name[0] == '_') {
			return fs.SkipDir
		}
		if !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return nil
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		var own []string
		for _, spec := range parsed.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value) // The parser has checked it.
			if pkg, ok := strings.CutPrefix(imported, modulePrefix); ok {
				own = append(own, pkg)
			}
		}
		file, err := filepath.Rel(root, path)
		imports[file] = own
		return err
	})
	return imports, err
}

func TestImportsPointDown(t *testing.T) {
	imports, err := moduleImports("..")
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Contains(imports["internal/ops/path.go"], "core") {
		t.Fatal("the imports of the module were not found")
	}
	for file, packages := range imports {
		from := layerOf(filepath.Dir(file))
		if from < 0 {
			t.Errorf("%s is in no layer; add its package to the table in test/layers_test.go", file)
			continue
		}
		for _, pkg := range packages {
			if to := layerOf(pkg); to >= 0 && to < from {
				t.Errorf("%s (%s) imports %s (%s), which lies above it", file, layers[from].name, pkg, layers[to].name)
			}
		}
	}
}

// Everything in package core can touch everything else there, so it must stay small.
func TestCoreStaysSmall(t *testing.T) {
	const most = 7000
	files, err := filepath.Glob("../core/*.go")
	if err != nil || len(files) == 0 {
		t.Fatalf("the files of core were not found: %v", err)
	}
	lines := 0
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		if !strings.HasSuffix(file, "_test.go") {
			lines += strings.Count(string(text), "\n")
		}
	}
	if lines > most {
		t.Errorf("package core has %d lines, and may have %d; move what can stand alone to core/internal", lines, most)
	}
}
