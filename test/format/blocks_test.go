// Package format is a second reader of formats 1 and 2, which follows docs/format.md and
// uses nothing of librfs. It panics at whatever the page does not allow.
package format

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
)

var le = binary.LittleEndian

func require(ok bool, format string, args ...any) {
	if !ok {
		panic(fmt.Sprintf(format, args...))
	}
}

// Checksum returns the CRC-32C of the parts, one after the other.
func Checksum(parts ...[]byte) uint32 {
	return crc32.Checksum(slices.Concat(parts...), crc32.MakeTable(crc32.Castagnoli))
}

// fields is what is left of a value.
type fields []byte

func (f *fields) take(n int64) (b []byte) {
	b, *f = (*f)[:n:len(*f)], (*f)[n:]
	return b
}

func (f *fields) num() (n int64) {
	for shift := 0; ; shift += 7 {
		b := f.take(1)[0]
		n |= int64(b&127) << shift
		if b < 128 {
			return n
		}
	}
}

func (f *fields) bytes() []byte { return f.take(f.num()) }
func (f *fields) text() string  { return string(f.bytes()) }
func (f *fields) key8() int64   { return int64(binary.BigEndian.Uint64(f.take(8))) }
func (f *fields) end()          { require(len(*f) == 0, "%x follows the last field", *f) }

func (f *fields) time() time.Time {
	zigzag := f.num()
	return time.Unix(zigzag>>1^-(zigzag&1), f.num())
}

const (
	nodeKind = 1
	runKind  = 2
)

type pointer struct {
	kind                 byte
	block, birth, length int64
	sum                  uint32
}

func (p pointer) blocks() int64 { return (p.length + 1023) / 1024 }

func (f *fields) pointer() pointer {
	kind := f.take(1)[0]
	if kind == 0 {
		return pointer{}
	}
	return pointer{kind, f.num(), f.num(), f.num(), le.Uint32(f.take(4))}
}

type contents struct {
	members, directories, bytes, expiry   int64
	descriptors, orphans, history, shares pointer
}

func (f *fields) contents() contents {
	return contents{f.num(), f.num(), f.num(), f.num(), f.pointer(), f.pointer(), f.pointer(), f.pointer()}
}

func (f *fields) users() (users []int64) {
	for range f.num() {
		users = append(users, f.num())
	}
	require(len(users) <= 8, "%d users", len(users))
	return users
}

type header struct {
	Format uint32

	uuid                                           []byte
	time, before                                   time.Time
	commit, maxSize, nextID, pinned, held, journal int64
	checkpoints, bitmap                            pointer
	contents
	users []int64

	rebased           int64
	moments, heldList pointer
	edited            time.Time
	editors           []int64
	unlisted          bool
}

// readHeader returns nil for a copy that is unusable.
func readHeader(b []byte) *header {
	if string(b[:8]) != "\x89LIBRFS\n" || le.Uint32(b[8:]) != Checksum(b[12:512]) {
		return nil
	}
	f := fields(b[16:512])
	format := le.Uint32(b[12:])
	require((format == 1 || format == 2) && f.text() == "", "a later format")
	h := &header{Format: format, uuid: f.take(16), time: f.time(), before: f.time()}
	h.commit, h.maxSize, h.nextID, h.pinned, h.held, h.journal = f.num(), f.num(), f.num(), f.num(), f.num(), f.num()
	h.checkpoints, h.bitmap, _, _, h.contents = f.pointer(), f.pointer(), f.pointer(), f.pointer(), f.contents()
	h.users = f.users()
	if format == 1 {
		h.edited, h.editors, h.unlisted = h.time, h.users, h.held > 0
	} else {
		_, h.rebased, h.moments, h.heldList = f.num(), f.num(), f.pointer(), f.pointer()
		h.edited, h.editors, h.unlisted = f.time(), f.users(), f.num() == 1
	}
	require(len(bytes.Trim(f, "\x00")) == 0, "the header's padding is not zeros")
	return h
}

// Library is a library file in memory.
type Library struct {
	// Met has the features of the format that reading has come across.
	Met map[string]bool

	*header
	file    []byte
	reached map[int64]bool
}

// Open finds the newest header.
func Open(file []byte) *Library {
	l := &Library{file: file, Met: map[string]bool{}}
	for at := 0; at < 16384; at += 4096 {
		if h := readHeader(file[at:]); h != nil && (l.header == nil || h.commit > l.commit) {
			l.header = h
		}
	}
	require(l.header != nil, "no header")
	return l
}

func (l *Library) meet(feature string, met bool) {
	if met {
		l.Met[feature] = true
	}
}

// meetNew is meet for what format 1 does not have.
func (l *Library) meetNew(feature string, met bool) {
	require(!met || l.Format > 1, "format 1 has no %s", feature)
	l.meet(feature, met)
}

var decoder, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))

// read returns the payload and position of a node or run.
func (l *Library) read(p pointer, kind byte, owner int64) (payload []byte, position int64) {
	whole := l.file[p.block*1024:][:p.blocks()*1024]
	b := whole[:p.length]
	require(p.block >= 16 && p.kind == kind && string(b[4:6]) == "LB" && len(bytes.Trim(whole[p.length:], "\x00")) == 0, "block %d is malformed", p.block)
	require(p == pointer{b[6], p.block, int64(le.Uint64(b[32:])), int64(le.Uint32(b[8:])), le.Uint32(b)}, "block %d is not the pointer's", p.block)
	require(p.sum == Checksum(l.uuid, b[4:]), "block %d fails its checksum", p.block)
	require(int64(le.Uint64(b[16:])) == owner && p.birth <= l.commit, "block %d is not of owner %d", p.block, owner)
	var err error
	switch payload = b[40:]; b[7] {
	case 1:
		payload, err = decoder.DecodeAll(payload, nil)
	case 2:
		payload, err = s2.Decode(nil, payload)
	}
	require(b[7] <= 2 && err == nil && len(payload) == int(le.Uint32(b[12:])), "block %d does not expand: %v", p.block, err)
	l.meet(fmt.Sprint("codec ", b[7]), true)
	for i := range p.blocks() {
		l.reached[p.block+i] = true
	}
	return payload, int64(le.Uint64(b[24:]))
}

type entry struct {
	key, value fields
	ref        pointer
}

// tree returns all the entries of a tree.
func (l *Library) tree(root pointer, owner int64) (entries []entry) {
	if root.kind != 0 {
		entries, _ = l.subtree(root, owner)
	}
	for i := 1; i < len(entries); i++ {
		require(bytes.Compare(entries[i-1].key, entries[i].key) < 0, "the tree of %d is out of order", owner)
	}
	return entries
}

func (l *Library) subtree(p pointer, owner int64) (entries []entry, level int64) {
	payload, level := l.read(p, nodeKind, owner)
	require(len(payload) > 0 && len(payload) <= 4056, "a node of %d bytes", len(payload))
	l.meet(fmt.Sprint("level ", level), true)
	var key []byte
	for f := fields(payload); len(f) > 0; {
		key = slices.Concat(key[:f.num()], f.bytes())
		e := entry{key, f.bytes(), f.pointer()}
		require(len(key) <= 544 && len(key)+len(e.value) <= 1280, "an entry is too long")
		if level == 1 {
			entries = append(entries, e)
			continue
		}
		below, itsLevel := l.subtree(e.ref, owner)
		require(itsLevel == level-1 && len(e.value) == 0, "a malformed branch at block %d", p.block)
		require(entries == nil || bytes.Compare(entries[len(entries)-1].key, key) < 0 && bytes.Compare(key, below[0].key) <= 0, "a search would miss a key under block %d", p.block)
		entries = append(entries, below...)
	}
	return entries, level
}

// chain returns the bytes of a chain, and counts each of its runs in uses.
func (l *Library) chain(owner, size, blocks int64, ref pointer, uses map[int64]int64) []byte {
	runs := []entry{{key: make([]byte, 8), ref: ref}}
	if ref.kind != runKind {
		runs = l.tree(ref, owner)
		l.meet("run map", len(runs) > 0)
	}
	data, end := make([]byte, size), int64(0)
	for _, e := range runs {
		offset, itsOwner := e.key.key8(), owner
		if len(e.value) > 0 {
			itsOwner = e.value.num()
			l.meet("foreign run", true)
		}
		payload, position := l.read(e.ref, runKind, itsOwner)
		l.meet("hole", offset > end)
		l.meet("split slot", offset == end && offset%131072 != 0)
		l.meet("part", len(payload) == 16384 && offset%131072 == 16384)
		require(position == offset && offset >= end && offset%131072+int64(len(payload)) <= 131072, "the run at block %d is out of place", e.ref.block)
		end = offset + int64(len(payload))
		copy(data[offset:end], payload)
		blocks -= e.ref.blocks()
		uses[e.ref.block]++
	}
	require(blocks == 0, "the blocks of a chain of %d are off by %d", owner, blocks)
	return data
}

// usedBlocks returns the blocks that are marked as in use.
func (l *Library) usedBlocks() map[int64]bool {
	used := map[int64]bool{}
	for _, e := range l.tree(l.bitmap, -3) {
		first := e.key.key8() * 8192
		l.meet("full page", len(e.value) == 0)
		for i := range int64(8192) {
			if len(e.value) == 0 || i/8 < int64(len(e.value)) && e.value[i/8]>>(i%8)&1 == 1 {
				used[first+i] = true
			}
		}
	}
	return used
}
