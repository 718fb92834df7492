package blockdev_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/librfs/librfs/blockdev"
)

func ExampleFault() {
	disk := blockdev.NewFault(new(blockdev.Memory))
	if _, err := disk.WriteAt([]byte("synced"), 0); err != nil {
		log.Fatal(err)
	}
	if err := disk.Sync(); err != nil {
		log.Fatal(err)
	}
	if _, err := disk.WriteAt([]byte(", and perhaps this"), 6); err != nil {
		log.Fatal(err)
	}

	afterPowerCut := disk.Crash(rand.New(rand.NewPCG(1, 2)))
	kept, err := io.ReadAll(io.NewSectionReader(afterPowerCut, 0, 6))
	fmt.Println(string(kept), err)
	// Output: synced <nil>
}

// The engine is tested on memory, so memory must behave as a file does.
func TestDevicesAgree(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux punches holes and locks the file")
	}
	path := filepath.Join(t.TempDir(), "device")
	file, err := blockdev.Create(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if _, err := blockdev.OpenReadOnly(path); !errors.Is(err, blockdev.ErrInUse) {
		t.Errorf("a second open gave %v", err)
	}
	var contents [][]byte
	for _, device := range []blockdev.Device{file, new(blockdev.Memory), blockdev.NewFault(new(blockdev.Memory))} {
		rng := rand.New(rand.NewPCG(1, 1))
		for i := range 300 {
			switch off, n := rng.Int64N(60_000), 1+rng.Int64N(12_000); rng.IntN(5) {
			case 0:
				err = device.Reserve(off, n)
			case 1:
				err = device.Release(off, n)
			default:
				_, err = device.WriteAt(bytes.Repeat([]byte{byte(i)}, int(n)), off)
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		data, err := io.ReadAll(io.NewSectionReader(device, 0, 1<<20))
		size, sizeErr := device.Size()
		contents = append(contents, data)
		if errors.Join(err, sizeErr) != nil || size != int64(len(data)) || !bytes.Equal(data, contents[0]) {
			t.Errorf("%T holds other bytes: %d of %d, %v", device, len(data), size, err)
		}
	}
}

func TestCrashKeepsLosesAndTears(t *testing.T) {
	disk, data := blockdev.NewFault(new(blockdev.Memory)), bytes.Repeat([]byte{7}, 5000)
	if _, err := disk.WriteAt(data, 0); err != nil {
		t.Fatal(err)
	}
	rng, outcomes := rand.New(rand.NewPCG(1, 1)), map[[2]bool]bool{}
	for range 200 {
		got, _ := io.ReadAll(io.NewSectionReader(disk.Crash(rng), 0, 1<<20))
		outcomes[[2]bool{len(got) == 0, bytes.Equal(got, data)}] = true
	}
	if len(outcomes) != 3 {
		t.Errorf("the outcomes, as lost and whole, were %v", outcomes)
	}
}
