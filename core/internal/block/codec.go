package block

import (
	"errors"
	"runtime"
	"sync"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
)

// Codec is a way to compress a payload.
type Codec uint8

// The codecs.
const (
	Raw  Codec = iota
	Zstd       // one frame; dense
	S2         // one block; fast
)

// The options are constant and valid, so the constructors cannot fail.
var (
	encoder = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false),
			zstd.WithWindowSize(MaxPayload), zstd.WithEncoderConcurrency(min(runtime.GOMAXPROCS(0), 8)))
		return e
	})
	decoder = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(2*MaxPayload), zstd.WithDecodeAllCapLimit(true))
		return d
	})
)

// compress appends payload to dst, and returns the codec that it used: Raw if
// c would not save a block. dst has room for the worst case.
func (c Codec) compress(dst, payload []byte) ([]byte, Codec) {
	if plain := Count(len(dst) + len(payload)); plain > 1 && c != Raw {
		var packed []byte
		if c == Zstd {
			packed = encoder().EncodeAll(payload, dst)
		} else {
			packed = dst[:len(dst)+len(s2.Encode(dst[len(dst):cap(dst)], payload))]
		}
		if Count(len(packed)) < plain {
			return packed, c
		}
	}
	return append(dst, payload...), Raw
}

// expand fills dst exactly.
func (c Codec) expand(dst, stored []byte) error {
	n, err := len(stored), error(nil)
	switch c {
	case Raw:
		copy(dst, stored)
	case Zstd:
		var out []byte
		out, err = decoder().DecodeAll(stored, dst[:0:len(dst)])
		n = len(out)
	case S2:
		n, err = s2.DecodedLen(stored)
		if err == nil && n == len(dst) {
			_, err = s2.Decode(dst, stored)
		}
	default:
		err = errors.New("unknown codec")
	}
	if err == nil && n != len(dst) {
		err = errors.New("wrong length")
	}
	return err
}
