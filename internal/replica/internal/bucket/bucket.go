// Package bucket keeps named objects under a prefix in an S3 service. It knows nothing of
// libraries.
//
// Each object ends in a checksum of its name and its contents, so Get returns the bytes
// that were put under that name, or an error.
package bucket

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

const (
	// MaxObject is the size of the largest object that Get reads.
	MaxObject = 16 << 20

	// Overhead is what an object has beyond its contents.
	Overhead = 4

	attempts        = 3
	patientAttempts = 11 // about half a minute
)

// Errors of this package may wrap one of these. They wrap no error of the host, which a
// mount would take for its own.
var (
	ErrMissing  = errors.New("is missing")
	ErrDamaged  = errors.New("is damaged")
	ErrTaken    = errors.New("exists already")
	ErrNoBucket = errors.New("there is no such bucket")
	ErrBadKeys  = errors.New("the keys are refused")
	ErrNoKeys   = errors.New("there are no keys for S3")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Bucket is a connection to a Location. It is safe for concurrent use.
type Bucket struct {
	Location
	Service Service

	client *s3.Client
	keys   aws.CredentialsProvider
}

// Object is an entry of a listing.
type Object struct {
	Name     string
	Size     int64 // of the contents
	Modified time.Time
	ETag     string
}

func checksum(name string, contents []byte) uint32 {
	return crc32.Update(crc32.Checksum([]byte(name), castagnoli), castagnoli, contents)
}

// Put stores an object, and sits out a short outage. It may use Overhead bytes of the
// spare capacity of contents.
func (b *Bucket) Put(ctx context.Context, name string, contents []byte) error {
	_, err := b.put(ctx, name, contents, nil, func(o *s3.Options) { o.RetryMaxAttempts = patientAttempts })
	return err
}

// PutNew stores an object unless one has the name, and returns its ETag. After any error
// the object may be there all the same; even after ErrTaken, since a request whose reply
// was lost is repeated.
func (b *Bucket) PutNew(ctx context.Context, name string, contents []byte) (string, error) {
	return b.put(ctx, name, contents, aws.String("*"))
}

func (b *Bucket) put(
	ctx context.Context, name string, contents []byte, ifNoneMatch *string, options ...func(*s3.Options),
) (etag string, err error) {
	body := binary.LittleEndian.AppendUint32(contents, checksum(name, contents))
	out, err := b.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: &b.bucket, Key: aws.String(b.key(name)), Body: bytes.NewReader(body), IfNoneMatch: ifNoneMatch,
	}, options...)
	if err != nil {
		return "", b.explain(ctx, "writing", name, err)
	}
	return strings.Trim(aws.ToString(out.ETag), `"`), nil
}

// Get returns the contents of an object.
func (b *Bucket) Get(ctx context.Context, name string) ([]byte, error) {
	for attempt := 1; ; attempt++ {
		out, err := b.client.GetObject(ctx, &s3.GetObjectInput{Bucket: &b.bucket, Key: aws.String(b.key(name))})
		if err != nil {
			return nil, b.explain(ctx, "reading", name, err)
		}
		var body bytes.Buffer
		body.Grow(int(min(max(aws.ToInt64(out.ContentLength), 0), MaxObject)) + bytes.MinRead)
		_, err = body.ReadFrom(io.LimitReader(out.Body, MaxObject+1))
		_ = out.Body.Close() // Whether it was whole is known.
		if err == nil {
			return b.verify(name, body.Bytes())
		}
		if attempt == attempts { // The SDK does not repeat a request whose body broke off.
			return nil, b.explain(ctx, "reading", name, err)
		}
	}
}

func (b *Bucket) verify(name string, body []byte) ([]byte, error) {
	n := len(body) - Overhead
	if n < 0 || binary.LittleEndian.Uint32(body[n:]) != checksum(name, body[:n]) {
		return nil, b.Damaged(name, "it fails its checksum")
	}
	return body[:n], nil
}

// Damaged returns an error that names an object and wraps ErrDamaged.
func (l Location) Damaged(name, cause string) error {
	return fmt.Errorf("%s %w: %s", l.URL(name), ErrDamaged, cause)
}

// Missing returns an error that names an object and wraps ErrMissing.
func (l Location) Missing(name string) error { return fmt.Errorf("%s %w", l.URL(name), ErrMissing) }

// List returns, in order, the objects whose names start with folder and sort above after.
func (b *Bucket) List(ctx context.Context, folder, after string) (objects []Object, err error) {
	in := &s3.ListObjectsV2Input{Bucket: &b.bucket, Prefix: aws.String(b.key(folder))}
	if after != "" {
		in.StartAfter = aws.String(b.key(after))
	}
	for {
		page, err := b.client.ListObjectsV2(ctx, in)
		err = b.explain(ctx, "listing", folder, err)
		if errors.Is(err, ErrMissing) {
			return nil, fmt.Errorf("listing %s: the service took the bucket for an object; "+
				"AWS_ENDPOINT_URL must not end in a bucket's name", b.URL(folder))
		}
		if err != nil {
			return nil, err
		}
		if page.IsTruncated == nil { // Any page of XML or HTML would pass for an empty list.
			return nil, fmt.Errorf("listing %s: the answer is not S3's; check AWS_ENDPOINT_URL", b.URL(folder))
		}
		for _, o := range page.Contents {
			objects = append(objects, Object{
				Name: strings.TrimPrefix(aws.ToString(o.Key), b.key("")), Size: aws.ToInt64(o.Size) - Overhead,
				Modified: aws.ToTime(o.LastModified), ETag: strings.Trim(aws.ToString(o.ETag), `"`),
			})
		}
		if !aws.ToBool(page.IsTruncated) {
			return objects, nil
		}
		// A listing that stopped short would pass for a replica that ends earlier.
		if next := aws.ToString(page.NextContinuationToken); next == "" || next == aws.ToString(in.ContinuationToken) {
			return nil, fmt.Errorf("listing %s: the service cut the list short", b.URL(folder))
		}
		in.ContinuationToken, in.StartAfter = page.NextContinuationToken, nil
	}
}

// Delete removes an object, if there is one.
func (b *Bucket) Delete(ctx context.Context, name string) error {
	_, err := b.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.bucket, Key: aws.String(b.key(name))})
	if err = b.explain(ctx, "deleting", name, err); errors.Is(err, ErrMissing) {
		return nil
	}
	return err
}

// Create makes the bucket, unless this user has it already.
func (b *Bucket) Create(ctx context.Context) error {
	in := &s3.CreateBucketInput{Bucket: &b.bucket}
	if b.Service.Endpoint == "" && b.Service.Region != defaultRegion {
		region := types.BucketLocationConstraint(b.Service.Region)
		in.CreateBucketConfiguration = &types.CreateBucketConfiguration{LocationConstraint: region}
	}
	_, err := b.client.CreateBucket(ctx, in)
	if _, owned := errors.AsType[*types.BucketAlreadyOwnedByYou](err); owned {
		return nil
	}
	return b.explain(ctx, "making the bucket of", "", err)
}

// explain puts an error of the SDK in few words. A service's own message is left out,
// since some repeat the request's keys.
func (b *Bucket) explain(ctx context.Context, doing, name string, err error) error {
	if err == nil || ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return contextError(ctx, err)
	}
	code, status := "", 0
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		code = api.ErrorCode()
	}
	if response, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		status = response.HTTPStatusCode()
	}
	object := strings.TrimSuffix(b.URL(name), "/")
	switch {
	case code == "NoSuchBucket":
		return fmt.Errorf("s3://%s: %w", b.bucket, ErrNoBucket)
	case code == "NoSuchKey":
		return b.Missing(name)
	case status == http.StatusPreconditionFailed:
		return fmt.Errorf("%s %w", object, ErrTaken)
	case keyAdvice[code] != "":
		return fmt.Errorf("%s %s: %w (%s); %s", doing, object, ErrBadKeys, code, keyAdvice[code])
	case status >= http.StatusMultipleChoices:
		return fmt.Errorf("%s %s: the service answered %d %.60s%s", doing, object, status, code, advice[code])
	}
	if network, ok := errors.AsType[*url.Error](err); ok {
		err = network.Err
	} else if b.lacksKeys(ctx) {
		return fmt.Errorf("%w: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them in ~/.aws/credentials; "+
			"AWS_EC2_METADATA_DISABLED=false allows an instance's role", ErrNoKeys)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%s %s: the connection broke", doing, object)
	}
	return fmt.Errorf("%s %s: %s", doing, object, err.Error())
}

func contextError(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	return context.Cause(ctx)
}

func (b *Bucket) lacksKeys(ctx context.Context) bool {
	_, err := b.keys.Retrieve(ctx)
	return err != nil
}

var keyAdvice = map[string]string{
	"InvalidAccessKeyId":    "check AWS_ACCESS_KEY_ID and AWS_ENDPOINT_URL",
	"SignatureDoesNotMatch": "check AWS_SECRET_ACCESS_KEY",
	"ExpiredToken":          "get new ones",
	"InvalidToken":          "check AWS_SESSION_TOKEN",
}

var advice = map[string]string{
	"AccessDenied":                 "; a reader must be allowed to list and get, a writer to put and delete too",
	"PermanentRedirect":            "; set AWS_REGION to the bucket's region",
	"AuthorizationHeaderMalformed": "; set AWS_REGION to the bucket's region",
	"RequestTimeTooSkewed":         "; set this machine's clock",
}
