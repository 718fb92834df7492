package replica

import (
	"context"
	"encoding/binary"

	"github.com/klauspost/compress/zstd"

	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// A merged object is a run of entries, each behind its length, compressed together. One
// commit's index nodes are much like the last one's, so it is far smaller than the
// entries, and it gives up none of their commits.
const (
	maxMerged   = 8 << 20 // bytes before compression
	maxMergeOne = 1 << 20 // a larger entry is not worth fetching again
	lengthSize  = 4
)

// putMerged stores the entries in run, which follow each other, as one object.
func putMerged(ctx context.Context, b *bucket.Bucket, run []object) error {
	fetches := func(yield func(fetch[[]byte]) bool) {
		for _, o := range run {
			if !yield(func(ctx context.Context) ([]byte, error) { return b.Get(ctx, o.Name) }) {
				return
			}
		}
	}
	var plain []byte
	for data, err := range prefetch(ctx, entriesAhead, fetches) {
		if err != nil {
			return err
		}
		plain = append(binary.LittleEndian.AppendUint32(plain, uint32(len(data))), data...)
	}
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<20))
	if err != nil {
		return err
	}
	first, last := run[0].first, run[len(run)-1].last
	return b.Put(ctx, mergedName(first, last), encoder.EncodeAll(plain, nil))
}

func getMerged(ctx context.Context, b *bucket.Bucket, o object) ([]*entry, error) {
	data, err := b.Get(ctx, o.Name)
	if err != nil {
		return nil, err
	}
	return decodeMerged(b.Location, o, data)
}

func decodeMerged(at bucket.Location, o object, data []byte) (entries []*entry, err error) {
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(bucket.MaxObject))
	if err != nil {
		return nil, err
	}
	defer decoder.Close()
	plain, err := decoder.DecodeAll(data, nil)
	if err != nil {
		return nil, at.Damaged(o.Name, "it does not expand")
	}
	for seq := o.first; seq <= o.last; seq++ {
		if len(plain) < lengthSize || int64(binary.LittleEndian.Uint32(plain)) > int64(len(plain)-lengthSize) {
			return nil, at.Damaged(o.Name, "it is cut short")
		}
		end := lengthSize + int(binary.LittleEndian.Uint32(plain))
		e, err := decodeEntry(at, o.Name, seq, plain[lengthSize:end])
		if err != nil {
			return nil, err
		}
		entries, plain = append(entries, e), plain[end:]
	}
	return entries, nil
}
