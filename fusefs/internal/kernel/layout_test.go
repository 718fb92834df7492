//go:build linux

package kernel

import (
	"fmt"
	"io/fs"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"bazil.org/fuse"
)

func header(t *testing.T) string {
	text, err := os.ReadFile("/usr/include/linux/fuse.h")
	if err != nil && os.Getenv("CI") == "" {
		t.Skipf("install linux-libc-dev: %v", err)
	} else if err != nil {
		t.Fatal(err)
	}
	return regexp.MustCompile(`(?s)/\*.*?\*/`).ReplaceAllString(string(text), "")
}

// cLayout returns the offset of each field of a structure in the header, and its size.
func cLayout(t *testing.T, header, name string) (offsets map[string]uintptr, size uintptr) {
	body := regexp.MustCompile(`(?s)struct ` + name + ` \{(.*?)\};`).FindStringSubmatch(header)
	if body == nil {
		t.Fatalf("the header has no %s", name)
	}
	offsets = map[string]uintptr{}
	for _, field := range regexp.MustCompile(`(?:u?int(\d+)_t|struct (\w+))\s+(\w+);`).FindAllStringSubmatch(body[1], -1) {
		offsets[strings.ReplaceAll(field[3], "_", "")] = size
		width := map[string]uintptr{"16": 2, "32": 4, "64": 8}[field[1]]
		if field[2] != "" {
			_, width = cLayout(t, header, field[2])
		}
		size += width
	}
	return offsets, size
}

func TestLayoutsAreTheKernels(t *testing.T) {
	text := header(t)
	for name, value := range map[string]any{
		"fuse_in_header": inHeader{}, "fuse_out_header": outHeader{}, "fuse_attr": attr{},
		"fuse_entry_out": entryOut{}, "fuse_attr_out": attrOut{}, "fuse_open_out": openOut{},
		"fuse_read_in": readIn{}, "fuse_rename2_in": rename2In{}, "fuse_lseek_in": lseekIn{}, "fuse_lseek_out": lseekOut{},
		"fuse_notify_inval_inode_out": notifyInvalInodeOut{}, "fuse_notify_inval_entry_out": notifyInvalEntryOut{},
	} {
		ours := reflect.TypeOf(value)
		offsets, size := cLayout(t, text, name)
		if ours.Size() != size {
			t.Errorf("%s has %d bytes, and ours %d", name, size, ours.Size())
		}
		for field := range ours.Fields() {
			if at, ok := offsets[strings.ToLower(field.Name)]; field.Name != "_" && (!ok || at != field.Offset) {
				t.Errorf("%s.%s is at %d (found: %t), and ours at %d", name, field.Name, at, ok, field.Offset)
			}
		}
	}
	for name, ours := range map[string]int{
		"FUSE_READDIRPLUS": opReaddirplus, "FUSE_RENAME2": opRename2, "FUSE_LSEEK": opLseek,
		"FUSE_NOTIFY_INVAL_INODE": notifyInvalInode, "FUSE_NOTIFY_INVAL_ENTRY": notifyInvalEntry,
	} {
		if !regexp.MustCompile(fmt.Sprintf(`\b%s\s*= %d,`, name, ours)).MatchString(text) {
			t.Errorf("%s is not %d", name, ours)
		}
	}
	const readsFourBytes = 2<<30 | 4<<16
	if !regexp.MustCompile(`FUSE_DEV_IOC_CLONE\s+_IOR\((229|FUSE_DEV_IOC_MAGIC), 0, uint32_t\)`).MatchString(text) ||
		ioctlClone != readsFourBytes|229<<8 {
		t.Error("FUSE_DEV_IOC_CLONE is another call")
	}
}

func TestTheLibraryHasTheFieldsThatAreReached(t *testing.T) {
	message, _ := reflect.TypeFor[fuse.Header]().FieldByName("msg")
	for _, want := range []struct {
		in    reflect.Type
		field string
		is    reflect.Type
	}{
		{reflect.TypeFor[fuse.Conn](), "dev", reflect.TypeFor[*os.File]()},
		{message.Type.Elem(), "buf", reflect.TypeFor[[]byte]()},
		{reflect.TypeFor[fuse.MountOption]().In(0).Elem(), "initFlags", reflect.TypeFor[fuse.InitFlags]()},
	} {
		if field, _ := want.in.FieldByName(want.field); field.Type != want.is {
			t.Errorf("%v.%s is %v, not %v", want.in, want.field, field.Type, want.is)
		}
	}
}

func TestAttributesKeepEveryBitAndTime(t *testing.T) {
	early := time.Unix(-1<<40, 5)
	got := encodeAttr(&fuse.Attr{Mode: fs.ModeDir | fs.ModeSticky | fs.ModeSetgid | 0o750, Mtime: early})
	if got.mode != 0o043750 || got.mtime != -1<<40 || got.mtimensec != 5 {
		t.Errorf("got mode %o and time %d.%d", got.mode, got.mtime, got.mtimensec)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(uint32(opRename2), append(bytesOf(&rename2In{newdir: 7, flags: 1}), "old\x00new\x00"...))
	f.Add(uint32(opLseek), bytesOf(&lseekIn{fh: 1, offset: 2, whence: 3}))
	f.Add(uint32(opLseek), []byte{1})
	f.Fuzz(func(t *testing.T, opcode uint32, body []byte) {
		var again []byte
		switch r := decode(&fuse.UnrecognizedRequest{Opcode: opcode}, body).(type) {
		case *RenameRequest:
			again = []byte(r.OldName + "\x00" + r.NewName + "\x00")
			body = body[16:]
		case *SeekRequest:
			again = bytesOf(&lseekIn{fh: uint64(r.Handle), offset: r.Offset, whence: uint32(r.Whence)})[:20]
		}
		if !strings.HasPrefix(string(body), string(again)) {
			t.Errorf("%q was read as %q", body, again)
		}
	})
}
