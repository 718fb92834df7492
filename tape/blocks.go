package tape

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/librfs/librfs/internal/aws"
)

// A blockStore finds again, by number, the blocks that hold members.
type blockStore struct {
	refs  []blockRef
	files []File
	cache *lru.Cache[uint32, []byte]

	// The spool is a temporary tape of the blocks that cannot be read in place.
	spool       *os.File
	spoolWriter *aws.Writer
	spoolLinked bool
}

type blockRef struct {
	file   File
	offset int64
	// position is how much of its content precedes this block, for the member
	// that goes on here from an earlier one.
	position int64
	sum      uint32
	length   uint16
}

func newBlockStore() *blockStore { return &blockStore{cache: newCache[uint32](cachedBlocks)} }

func newCache[K comparable](size int) *lru.Cache[K, []byte] {
	cache, _ := lru.New[K, []byte](size) // fails only for a size below 1
	return cache
}

// add notes a block at an offset of file, or spools it if file is nil.
func (s *blockStore) add(file File, offset int64, block []byte, position int64) error {
	if file == nil {
		if err := s.openSpool(); err != nil {
			return spoolError(err)
		}
		file, offset = s.spool, s.spoolWriter.Offset()
		s.spoolWriter.Block(block)
		if err := s.spoolWriter.Err(); err != nil {
			return spoolError(err)
		}
	}
	s.refs = append(s.refs, blockRef{file, offset, position, crc32.ChecksumIEEE(block), uint16(len(block))})
	return nil
}

func (s *blockStore) openSpool() (err error) {
	if s.spool != nil {
		return nil
	}
	const pattern = "librfs-tape-"
	if os.Getenv("TMPDIR") == "" {
		s.spool, _ = os.CreateTemp("/var/tmp", pattern) // /tmp is often held in memory
	}
	if s.spool == nil {
		if s.spool, err = os.CreateTemp("", pattern); err != nil {
			return err
		}
	}
	s.spoolLinked = os.Remove(s.spool.Name()) != nil // Windows keeps an open file
	s.files = append(s.files, s.spool)
	s.spoolWriter = aws.NewWriter(s.spool)
	return nil
}

func spoolError(err error) error {
	return fmt.Errorf("unpacking to a temporary file (set TMPDIR to put it elsewhere): %w", err)
}

func (s *blockStore) flush() error {
	if s.spool == nil {
		return nil
	}
	if err := s.spoolWriter.Flush(); err != nil {
		return spoolError(err)
	}
	return nil
}

var blockReaders = sync.Pool{New: func() any { return aws.NewReader(nil) }}

// get returns a block as it was when it was indexed. It must not be changed.
func (s *blockStore) get(number uint32) ([]byte, error) {
	if block, ok := s.cache.Get(number); ok {
		return block, nil
	}
	ref := s.refs[number]
	r := blockReaders.Get().(*aws.Reader)
	defer blockReaders.Put(r)
	r.Reset(io.NewSectionReader(ref.file, ref.offset, (1+aws.HeaderSize)*aws.MaxBlock))
	b, err := r.Next()
	// The last block of a tape that is cut short comes with an error.
	if len(b.Data) >= int(ref.length) && crc32.ChecksumIEEE(b.Data[:ref.length]) == ref.sum {
		block := append([]byte(nil), b.Data[:ref.length]...)
		s.cache.Add(number, block)
		return block, nil
	}
	if _, failed := errors.AsType[*os.PathError](err); failed {
		return nil, err
	}
	return nil, fmt.Errorf("offset %d: the tape has changed since it was opened", ref.offset)
}

func (s *blockStore) close() (err error) {
	for _, f := range s.files {
		err = errors.Join(err, f.Close())
	}
	if s.spoolLinked {
		err = errors.Join(err, os.Remove(s.spool.Name()))
	}
	return err
}
