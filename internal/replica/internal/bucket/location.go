package bucket

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxPrefix leaves room for the names of objects within S3's 1,024 bytes of a key.
const maxPrefix = 900

const maxBucket = 255

// bucketName is wider than Amazon's rule, since other services allow more.
var bucketName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]+[A-Za-z0-9]$`)

// Location is a bucket and a prefix in it, which may be empty.
type Location struct{ bucket, prefix string }

// Parse reads s3://BUCKET/PREFIX.
func Parse(url string) (Location, error) {
	rest, ok := strings.CutPrefix(url, "s3://")
	name, prefix, _ := strings.Cut(rest, "/")
	prefix = strings.Trim(prefix, "/")
	ambiguous := func(part string) bool { return part == "" || part == "." || part == ".." }
	switch {
	case strings.Contains(url, "@") && (!ok || !bucketName.MatchString(name)):
		// The text is not repeated, since it may hold a secret key.
		return Location{}, errors.New("write s3://BUCKET/PREFIX; " +
			"keys go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	case !ok || strings.Contains(name, ":"):
		return Location{}, fmt.Errorf("%q is not s3://BUCKET/PREFIX; a service's address goes in AWS_ENDPOINT_URL", url)
	case !bucketName.MatchString(name) || len(name) > maxBucket:
		return Location{}, fmt.Errorf("%q is not the name of a bucket", name)
	case len(prefix) > maxPrefix:
		return Location{}, fmt.Errorf("a prefix has at most %d bytes", maxPrefix)
	case !utf8.ValidString(prefix) || strings.ContainsFunc(prefix, func(r rune) bool { return !unicode.IsPrint(r) }):
		return Location{}, fmt.Errorf("the prefix %q is not printable UTF-8", prefix)
	case prefix != "" && slices.ContainsFunc(strings.Split(prefix, "/"), ambiguous):
		return Location{}, fmt.Errorf(`the prefix %q has a part that is empty, "." or ".."`, prefix)
	}
	return Location{name, prefix}, nil
}

// String returns the form that Parse reads.
func (l Location) String() string { return strings.TrimSuffix("s3://"+l.bucket+"/"+l.prefix, "/") }

// URL returns the address of an object, for messages.
func (l Location) URL(name string) string { return l.String() + "/" + name }

func (l Location) key(name string) string {
	if l.prefix == "" {
		return name
	}
	return l.prefix + "/" + name
}
