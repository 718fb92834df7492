package pds

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"
)

func fromHex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

func block(text string) []byte {
	data := fromHex(text)
	return append(data, make([]byte, BlockSize-len(data))...)
}

func TestParseBlock(t *testing.T) {
	entries, last, err := ParseBlock(block("002A C140404040404040 000107 00 C240404040404040 010203 A2 01020304" +
		"FFFFFFFFFFFFFFFF 00000000"))
	want := []Entry{
		{Name: Name(fromHex("C140404040404040")), TTR: NewTTR(1, 7), UserData: []byte{}},
		{Name: Name(fromHex("C240404040404040")), TTR: NewTTR(258, 3), Alias: true, Pointers: 1, UserData: []byte{1, 2, 3, 4}},
	}
	if err != nil || !last || !reflect.DeepEqual(entries, want) {
		t.Errorf("got %v, %v, %v", entries, last, err)
	}
	for name, data := range map[string][]byte{
		"short":          make([]byte, 100),
		"no count":       block("0000"),
		"count too high": block("0101"),
		"half an entry":  block("0008 C14040404040"),
		"cut user data":  block("000E C140404040404040 000107 0F"),
	} {
		if entries, _, err := ParseBlock(data); !errors.Is(err, ErrBlock) || entries != nil {
			t.Errorf("%s: got %v, %v", name, entries, err)
		}
	}
}

func TestBlocksGiveTheirEntriesBack(t *testing.T) {
	for size := 0; size <= MaxUserData; size += 2 {
		for count := range 45 {
			var want, got []Entry
			for i := range count {
				want = append(want, Entry{
					Name: Name([]byte(fmt.Sprintf("%08d", i))), TTR: TTR(i * 999), Alias: i%2 == 0,
					Pointers: byte(i % 4), UserData: bytes.Repeat([]byte{byte(i)}, size),
				})
			}
			blocks := Blocks(want)
			for i, b := range blocks {
				entries, last, err := ParseBlock(b[KeySize:])
				key := endName
				if !last {
					key = entries[len(entries)-1].Name
				}
				if err != nil || last != (i == len(blocks)-1) || Name(b) != key {
					t.Fatalf("%d of size %d: block %d has key %X: %v, %v", count, size, i, b[:KeySize], last, err)
				}
				got = append(got, entries...)
			}
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("got %v, want %v", got, want)
			}
		}
	}
}

const statisticsHex = "01 0C 00 59 0099365F 0124060F 2358 0064 0050 0003 C8C5D9C3F0F14040 4040"

func TestStatistics(t *testing.T) {
	want := Statistics{
		Version: 1, Level: 12, Lines: 100, InitialLines: 80, ChangedLines: 3, User: Name(fromHex("C8C5D9C3F0F14040")),
		Created: time.Date(1999, 12, 31, 0, 0, 0, 0, time.UTC), Changed: time.Date(2024, 2, 29, 23, 58, 59, 0, time.UTC),
	}
	if got, ok := (Entry{UserData: fromHex(statisticsHex)}).Statistics(); !ok || got != want {
		t.Errorf("got %+v", got)
	}
	if got := want.UserData(); !bytes.Equal(got, fromHex(statisticsHex)) {
		t.Errorf("wrote %X", got)
	}
	want.Lines, want.Flags = 70_000, longFlag
	if got, _ := (Entry{UserData: want.UserData()}).Statistics(); got != want {
		t.Errorf("with many lines, got %+v", got)
	}
}

func TestOtherUserDataAreNoStatistics(t *testing.T) {
	for name, e := range map[string]Entry{
		"none":        {},
		"SSI":         {UserData: fromHex("01020304")},
		"load module": {UserData: fromHex(statisticsHex), Pointers: 1},
		"zeros":       {UserData: make([]byte, shortSize)},
		"day 400":     {UserData: fromHex(strings.Replace(statisticsHex, "0124060F", "0124400F", 1))},
	} {
		if s, ok := e.Statistics(); ok {
			t.Errorf("%s gave %+v", name, s)
		}
	}
}

func FuzzParseBlock(f *testing.F) {
	f.Add(Blocks([]Entry{{UserData: fromHex(statisticsHex)}, {Name: Name{1}, Alias: true}})[0][KeySize:])
	f.Fuzz(func(t *testing.T, data []byte) {
		entries, _, _ := ParseBlock(data)
		again, _, err := ParseBlock(Blocks(entries)[0][KeySize:])
		if err != nil || !reflect.DeepEqual(again, entries) {
			t.Errorf("%v came back as %v, %v", entries, again, err)
		}
		for _, e := range entries {
			if s, ok := e.Statistics(); ok && (s.Changed.Year() < 1900 || s.Changed.Year() > 2100) {
				t.Errorf("changed at %v", s.Changed)
			}
		}
	})
}
