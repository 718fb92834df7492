package wire

import (
	"bytes"
	"math"
	"testing"
	"time"
)

// The bytes are the stored format, so they are spelled out.
func TestStoredForm(t *testing.T) {
	for _, c := range []struct {
		got  []byte
		want string
	}{
		{AppendInt(nil, 0), "\x00"},
		{AppendInt(nil, 127), "\x7f"},
		{AppendInt([]byte("x"), 300), "x\xac\x02"},
		{AppendBytes(nil, ""), "\x00"},
		{AppendBytes(nil, []byte("AB")), "\x02AB"},
		{AppendTime(nil, time.Unix(1, 5)), "\x02\x05"},
		{AppendTime(nil, time.Unix(-1, 0)), "\x01\x00"},
	} {
		if string(c.got) != c.want {
			t.Errorf("got % x, want % x", c.got, c.want)
		}
	}
}

func TestFieldsComeBackAndEveryCutIsNoticed(t *testing.T) {
	when := time.Date(1961, 4, 12, 6, 7, 0, 999_999_999, time.UTC)
	record := AppendInt(AppendInt(nil, math.MaxInt64), math.MaxUint32)
	record = AppendTime(AppendBytes(record, "TAX.A"), when)
	for n := range len(record) + 1 {
		r := NewReader(record[:n])
		number, small, name, at := r.Int(), r.Uint32(), r.Bytes(), r.Time()
		if whole := n == len(record); r.OK() != whole || r.More() {
			t.Errorf("%d of %d bytes: OK is %v, with %d left", n, len(record), r.OK(), r.Len())
		}
		right := number == math.MaxInt64 && small == math.MaxUint32 && string(name) == "TAX.A" && at.Equal(when)
		if r.OK() && !right {
			t.Errorf("read %d, %d, %q, %v", number, small, name, at)
		}
	}
}

func TestAFieldOutOfRangeSpoilsTheRest(t *testing.T) {
	for name, c := range map[string]struct {
		field []byte
		read  func(*Reader)
	}{
		"above the limit":   {AppendInt(nil, 11), func(r *Reader) { r.Upto(10) }},
		"a negative limit":  {AppendInt(nil, 0), func(r *Reader) { r.Upto(-1) }},
		"above 32 bits":     {AppendInt(nil, 1<<32), func(r *Reader) { r.Uint32() }},
		"above 63 bits":     {AppendInt(nil, -1), func(r *Reader) { r.Int() }},
		"above 64 bits":     {bytes.Repeat([]byte{0xff}, 11), func(r *Reader) { r.Int() }},
		"a length too long": {AppendInt(nil, 1<<40), func(r *Reader) { r.Bytes() }},
		"a second of nanos": {AppendInt([]byte{0}, 1e9), func(r *Reader) { r.Time() }},
	} {
		r := NewReader(append(c.field, 7))
		c.read(&r)
		if r.OK() || r.Int() != 0 {
			t.Errorf("%s was accepted, or reading went on after it", name)
		}
	}
}

func TestAppendingToAFieldLeavesTheRecord(t *testing.T) {
	r := NewReader([]byte("ABCD"))
	first := append(r.Fixed(2), 'x')
	if second := r.Fixed(2); string(first) != "ABx" || string(second) != "CD" {
		t.Errorf("got %q and %q", first, second)
	}
}
