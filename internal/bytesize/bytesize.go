// Package bytesize reads and writes numbers of bytes as people do.
package bytesize

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/docker/go-units"
)

// sizePattern is what a size may look like. Settings are stored as they were written, so
// it must not narrow. Package units alone would refuse 64Mi, and take 1e3 and +1.
var sizePattern = regexp.MustCompile(`^([0-9]+(?:\.[0-9]+)?) ?(?:([KMGTP])I?)?B?$`)

// Size is a number of bytes that is written as 4096, 64M or 1.5GiB. Every unit
// is a power of 1024.
type Size int64

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	match := sizePattern.FindStringSubmatch(strings.ToUpper(text))
	if match == nil {
		return errors.New("a size is a number and perhaps K, M, G or T, such as 512M")
	}
	n, err := units.RAMInBytes(match[1] + match[2])
	// An overflow gives the lowest or the highest number, depending on the processor.
	if err != nil || n < 0 || n == math.MaxInt64 {
		return errors.New("the size is too large")
	}
	*s = Size(n)
	return nil
}

// Type implements pflag.Value.
func (*Size) Type() string { return "SIZE" }

func (s Size) String() string {
	switch {
	case s == 0:
		return "0"
	case s < units.KiB:
		return fmt.Sprintf("%d B", int64(s))
	}
	return units.CustomSize("%.1f %s", float64(s), units.KiB, []string{"B", "KiB", "MiB", "GiB", "TiB", "PiB"})
}
