package tree

import (
	"bytes"
	"io"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ahead"
)

// CompressAhead calls scan with a sink that passes items on to importer, in order. It holds a
// few small members back, and compresses them on other cores meanwhile. So the error of one
// item may come from the call that adds a later one.
func CompressAhead(importer *Importer, scan func(Sink) error) error {
	s := &compressingSink{importer: importer}
	defer s.queue.Drop()
	if err := scan(s); err != nil {
		return err
	}
	return s.queue.Finish()
}

type compressingSink struct {
	importer *Importer
	queue    ahead.Queue
}

func (s *compressingSink) Add(item *Item, contents io.Reader) error {
	adding := func(contents io.Reader) ahead.Step {
		return func() error { return s.importer.Add(item, contents) }
	}
	if contents == nil {
		return s.queue.Add(adding(nil))
	}
	if item.Info.Size <= core.MaxCompressed {
		head, whole, err := readHead(contents, item.Info.Size)
		if err != nil {
			return err
		}
		if whole {
			return s.queue.Prepare(func() ahead.Step { return adding(core.Compress(head)) })
		}
		contents = io.MultiReader(bytes.NewReader(head), contents)
	}
	if err := s.queue.Finish(); err != nil {
		return err
	}
	return s.importer.Add(item, contents)
}

func (s *compressingSink) Leave() error { return s.queue.Add(s.importer.Leave) }

// readHead reads contents that are said to have size bytes, and reports whether it found
// their end.
func readHead(contents io.Reader, size int64) (head []byte, whole bool, err error) {
	head = make([]byte, 0, max(size, 0)+1)
	for len(head) < cap(head) {
		n, err := contents.Read(head[len(head):cap(head)])
		head = head[:len(head)+n]
		if err == io.EOF {
			return head, true, nil
		}
		if err != nil {
			return nil, false, err
		}
	}
	return head, false, nil
}
