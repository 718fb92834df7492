// Package bytesize reads and writes numbers of bytes as people do.
package bytesize

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

const sizeUnits = "KMGTP"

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
	n, err := strconv.ParseFloat(match[1], 64)
	if match[2] != "" {
		n *= math.Pow(1024, float64(1+strings.Index(sizeUnits, match[2])))
	}
	if err != nil || n >= math.MaxInt64 {
		return errors.New("the size is too large")
	}
	*s = Size(n)
	return nil
}

// Type implements pflag.Value.
func (*Size) Type() string { return "SIZE" }

func (s Size) String() string {
	if s == 0 {
		return "0"
	} else if s < 1024 {
		return fmt.Sprintf("%d B", int64(s))
	}
	n, unit := float64(s)/1024, 0
	for ; n >= 1024 && unit < len(sizeUnits)-1; unit++ {
		n /= 1024
	}
	return fmt.Sprintf("%.1f %ciB", n, sizeUnits[unit])
}
