// Package s3test has what tests of replicas need on loopback: a small stand-in for an S3
// service, a proxy that injects faults, and a real Ceph.
package s3test

import (
	"crypto/md5"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// The keys that [Environment] gives, and that the Ceph of [StartCeph] accepts.
const (
	AccessKey = "librfs"
	SecretKey = "librfs-test-secret"
)

// Environment returns the variables that lead a client to endpoint and nowhere else.
func Environment(endpoint string) map[string]string {
	return map[string]string{
		"AWS_ENDPOINT_URL": endpoint, "AWS_ENDPOINT_URL_S3": endpoint, "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_ACCESS_KEY_ID": AccessKey, "AWS_SECRET_ACCESS_KEY": SecretKey, "AWS_SESSION_TOKEN": "", "AWS_PROFILE": "",
		"AWS_CONFIG_FILE": "/dev/null", "AWS_SHARED_CREDENTIALS_FILE": "/dev/null", "AWS_REGION": "us-east-1",
	}
}

// Server is the part of S3 that replicas use, in memory. It checks no signature.
type Server struct {
	URL string

	// PageSize is the most keys in one page of a listing.
	PageSize atomic.Int64

	// Unconditional has it ignore If-None-Match.
	Unconditional atomic.Bool

	mu      sync.Mutex
	buckets map[string]bool
	objects map[string]object // by bucket/key
}

type object struct {
	data     []byte
	etag     string
	modified time.Time
}

// NewServer starts a server that lasts as long as the test.
func NewServer(t testing.TB) *Server {
	s := &Server{buckets: map[string]bool{}, objects: map[string]object{}}
	s.PageSize.Store(1000)
	listener := httptest.NewServer(s)
	t.Cleanup(listener.Close)
	s.URL = listener.URL
	return s
}

// Keys returns, in order, the paths (bucket/key) that start with prefix.
func (s *Server) Keys(prefix string) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.keys(prefix)
}

func (s *Server) keys(prefix string) []string {
	keys := slices.Collect(maps.Keys(s.objects))
	keys = slices.DeleteFunc(keys, func(key string) bool { return !strings.HasPrefix(key, prefix) })
	slices.Sort(keys)
	return keys
}

// Get returns a copy of an object, or nil.
func (s *Server) Get(path string) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.objects[path].data)
}

// Set stores an object, or with nil deletes it.
func (s *Server) Set(path string, data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.set(path, data)
}

func (s *Server) set(path string, data []byte) {
	if data == nil {
		delete(s.objects, path)
	} else {
		s.objects[path] = object{data, fmt.Sprintf(`"%x"`, md5.Sum(data)), time.Now()}
	}
}

// Age makes every object so much older.
func (s *Server) Age(by time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for path, o := range s.objects {
		o.modified = o.modified.Add(-by)
		s.objects[path] = o
	}
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		refuse(w, http.StatusBadRequest, "IncompleteBody")
		return
	}
	_, _ = w.Write(s.answer(w, r, body)) // The client may be gone.
}

func (s *Server) answer(w http.ResponseWriter, r *http.Request, body []byte) []byte {
	path := strings.TrimPrefix(r.URL.Path, "/")
	bucket, key, _ := strings.Cut(path, "/")
	s.mu.Lock()
	defer s.mu.Unlock()
	o, exists := s.objects[path]
	switch {
	case key == "" && r.Method == http.MethodPut:
		s.buckets[bucket] = true
	case !s.buckets[bucket]:
		refuse(w, http.StatusNotFound, "NoSuchBucket")
	case key == "":
		return s.list(bucket, r)
	case r.Method == http.MethodDelete:
		s.set(path, nil)
		w.WriteHeader(http.StatusNoContent)
	case r.Method == http.MethodPut && exists && r.Header.Get("If-None-Match") == "*" && !s.Unconditional.Load():
		refuse(w, http.StatusPreconditionFailed, "PreconditionFailed")
	case r.Method == http.MethodPut:
		s.set(path, body)
		w.Header().Set("ETag", s.objects[path].etag)
	case !exists:
		refuse(w, http.StatusNotFound, "NoSuchKey")
	default:
		w.Header().Set("Content-Length", fmt.Sprint(len(o.data)))
		return o.data
	}
	return nil
}

func (s *Server) list(bucket string, r *http.Request) []byte {
	type contents struct {
		Key, ETag    string
		Size         int
		LastModified time.Time
	}
	var page struct {
		XMLName               xml.Name `xml:"ListBucketResult"`
		IsTruncated           bool
		NextContinuationToken string `xml:",omitempty"`
		Contents              []contents
	}
	query := r.URL.Query()
	after := max(query.Get("start-after"), query.Get("continuation-token"))
	for _, path := range s.keys(bucket + "/" + query.Get("prefix")) {
		key, o := strings.TrimPrefix(path, bucket+"/"), s.objects[path]
		if key <= after {
			continue
		}
		if n := len(page.Contents); int64(n) == s.PageSize.Load() {
			page.IsTruncated, page.NextContinuationToken = true, page.Contents[n-1].Key
			break
		}
		page.Contents = append(page.Contents, contents{key, o.etag, len(o.data), o.modified.UTC()})
	}
	text, _ := xml.Marshal(page) // These types always can be.
	return text
}
