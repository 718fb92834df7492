package main

import (
	"errors"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/replica"
)

// replicaFlag is the values of mount --replica.
type replicaFlag []struct{ name, url string }

func (f *replicaFlag) String() string { return "" }
func (f *replicaFlag) Type() string   { return "LIB=URL" }

func (f *replicaFlag) Set(value string) error {
	name, url, ok := strings.Cut(value, "=")
	if !ok || name == "" || strings.Contains(name, "://") {
		return errors.New("write LIB=s3://BUCKET/PREFIX")
	}
	*f = append(*f, struct{ name, url string }{name, url})
	return replica.CheckURL(url)
}

// startReplicas adds the libraries that follow a bucket, and resumes the sending of the others.
func (m *mounter) startReplicas(store *catalog.Store) error {
	e, giveBack := m.withTerminal()
	defer giveBack()
	for _, followed := range m.replicas {
		bar := e.progress("fetching " + followed.name)
		err := store.Follow(m.ctx, followed.name, followed.url, bar.set)
		bar.close()
		if err != nil {
			return err
		}
	}
	store.ResumeReplicas()
	return nil
}
