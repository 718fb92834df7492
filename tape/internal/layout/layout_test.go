package layout

import (
	"bytes"
	"testing"
	"time"
	_ "time/tzdata"
)

func TestCompressionIsGreedy(t *testing.T) {
	for record, want := range map[string]string{
		"":                  "",
		"ab@@c":             "\x22ab\x10c", // @ is X'40', the EBCDIC blank
		"abcdefghijklmn@@":  "\xe1abcdefghijklmn\x01",
		"abcdefghijklmnop":  "\xf0abcdefghijklmno\x10p",
		"@@@@@@@@@@@@@@@@a": "\x0f\x01\x10a",
	} {
		got := compress(nil, []byte(record))
		if back, err := expand(nil, got); string(got) != want || string(back) != record || err != nil {
			t.Errorf("%q compresses to %q and expands to %q, %v; want %q", record, got, back, err, want)
		}
	}
}

func TestStamps(t *testing.T) {
	for field, want := range map[string]string{
		"\xf2\xf3\xf0\xf2\xf0\xf5\x01\x15\x10\x0c": "2023-02-05 11:51:00",
		"\xf6\xf9\xf1\xf2\xf3\xf1\x02\x35\x95\x9f": "1969-12-31 23:59:59",
		"\xf6\xf8\xf0\xf1\xf0\xf1\x00\x00\x00\x0c": "2068-01-01 00:00:00",
		"\xf2\xf3\xf1\xf3\xf0\xf5\x01\x15\x10\x0c": "0001-01-01 00:00:00",
		"@@@@@@@@@@": "0001-01-01 00:00:00",
	} {
		if got := parseStamp([]byte(field), time.UTC).Format(time.DateTime); got != want {
			t.Errorf("% X reads as %s, want %s", field, got, want)
		}
	}
}

func TestStampInASkippedHourSurvives(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	want := []byte("\xf2\xf3\xf0\xf3\xf2\xf6\x00\x23\x00\x0c") // 2023-03-26 02:30
	field := bytes.Clone(want)
	putStamp(field, parseStamp(field, berlin))
	if !bytes.Equal(field, want) {
		t.Errorf("got % X", field)
	}
}
