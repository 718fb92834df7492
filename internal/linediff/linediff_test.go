package linediff

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestManyChangesStayShort(t *testing.T) {
	var before, after strings.Builder
	for i := range 20_000 {
		fmt.Fprintln(&before, i)
		fmt.Fprintln(&after, i, strings.Repeat("x", max(0, i%50-48)))
	}
	diff, err := Unified("a", "b", before.String(), strings.ReplaceAll(after.String(), " \n", "\n"), 3)
	if removed := strings.Count(diff, "\n-"); removed != 400 || err != nil {
		t.Errorf("400 changes remove %d lines, %v", removed, err)
	}
}

func TestPatchTakesEveryDiff(t *testing.T) {
	if _, err := exec.LookPath("patch"); err != nil {
		if os.Getenv("CI") != "" {
			t.Fatal("patch is not installed, and in CI every test must run")
		}
		t.Skip("patch is not installed; scripts/test.sh installs it")
	}
	file := filepath.Join(t.TempDir(), "text")
	for seed := range uint64(400) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var a, b []string
		for range 1 + rng.IntN(60) {
			a = append(a, fmt.Sprint(rng.IntN(50)))
			if rng.IntN(7) > 0 {
				b = append(b, a[len(a)-1])
			}
			for rng.IntN(8) == 0 {
				b = append(b, fmt.Sprint(rng.IntN(70)))
			}
		}
		before, after := strings.Join(a, "\n")+"\n"[:rng.IntN(2)], strings.Join(b, "\n")+"\n"[:rng.IntN(2)]
		diff, err := Unified("a", "b", before, after, 1+rng.IntN(3))
		if err != nil || os.WriteFile(file, []byte(before), 0o600) != nil {
			t.Fatal(seed, err)
		}
		patch := exec.Command("patch", "-fF0", file)
		patch.Stdin = strings.NewReader(diff)
		said, err := patch.CombinedOutput()
		got, _ := os.ReadFile(file)
		if string(got) != after || err != nil || strings.Contains(string(said), "offset") {
			t.Fatalf("seed %d: %v: %s\n%s", seed, err, said, diff)
		}
	}
}
