package bytesize

import (
	"math"
	"strings"
	"testing"
)

func TestSet(t *testing.T) {
	for text, want := range map[string]Size{
		"0": 0, "4096": 4096, "007": 7, "1.9": 1, "12B": 12, "12 ": 12,
		"1k": 1 << 10, "1KB": 1 << 10, "64Mi": 64 << 20, "64 mib": 64 << 20, "1.5GiB": 3 << 29,
		"2T": 2 << 40, "8191P": 8191 << 50,
	} {
		var got Size
		if err := got.Set(text); got != want || err != nil {
			t.Errorf("%q is %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestSetRefusesAndKeepsTheOldValue(t *testing.T) {
	for cause, texts := range map[string][]string{
		"such as 512M": {"", "M", "-1", "+1", "1e3", ".5K", "1.K", "1,000", "0x10", " 1", "1  K", "1i", "1E", "1KK"},
		"too large":    {"8192P", "9223372036854775808", "99999999T", strings.Repeat("9", 400)},
	} {
		for _, text := range texts {
			size := Size(5)
			if err := size.Set(text); err == nil || !strings.Contains(err.Error(), cause) || size != 5 {
				t.Errorf("%q gives %d, %v; want an error with %q", text, size, err, cause)
			}
		}
	}
}

func TestString(t *testing.T) {
	for size, want := range map[Size]string{
		0: "0", -2048: "-2048 B", 1023: "1023 B", 1024: "1.0 KiB", 1<<20 - 1: "1024.0 KiB", 500 << 20: "500.0 MiB",
		3 << 29: "1.5 GiB", 16 << 40: "16.0 TiB", math.MaxInt64: "8192.0 PiB",
	} {
		if got := size.String(); got != want {
			t.Errorf("%d is %q, want %q", size, got, want)
		}
	}
}
