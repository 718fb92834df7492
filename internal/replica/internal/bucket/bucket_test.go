package bucket

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/librfs/librfs/internal/s3test"
)

func TestParse(t *testing.T) {
	for url, want := range map[string]string{
		"s3://vault":          "s3://vault",
		"s3://vault/":         "s3://vault",
		"s3://vault//a/b c/":  "s3://vault/a/b c",
		"s3://vault/me@home":  "s3://vault/me@home",
		"vault/a":             "is not s3://",
		"https://vault/a":     "AWS_ENDPOINT_URL",
		"s3://host:9000/a":    "AWS_ENDPOINT_URL",
		"s3://":               "not the name of a bucket",
		"s3://vault/a/../b":   `empty, "." or ".."`,
		"s3://vault/a//b":     `empty, "." or ".."`,
		"s3://vault/\x1b[2J":  "not printable",
		"s3://id:se/cret@b/a": "keys go in",

		"s3://vault/" + strings.Repeat("a", maxPrefix+1): "at most",
	} {
		at, err := Parse(url)
		if err == nil && at.String() != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, %v; want %q", url, at, err, want)
		}
		if err != nil && strings.ContainsAny(err.Error(), "\x1b@") {
			t.Errorf("%q was repeated in %q", url, err)
		}
	}
}

func connectTo(t *testing.T, endpoint string) *Bucket {
	for name, value := range s3test.Environment(endpoint) {
		t.Setenv(name, value)
	}
	b, err := Connect(t.Context(), Location{"vault", "p"}, nil, Service{}, new(Activity))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// This test makes no request.
func TestTheEnvironmentGoesBeforeWhatIsRemembered(t *testing.T) {
	const remembered, own, lent = "http://127.0.0.1:1", "http://127.0.0.1:2", "http://127.0.0.1:3"
	connectTo(t, own)
	want := func(env Environment, endpoint string) {
		t.Helper()
		b, err := Connect(t.Context(), Location{"vault", "p"}, env, Service{Endpoint: remembered}, new(Activity))
		if err != nil || *b.client.Options().BaseEndpoint != endpoint {
			t.Fatalf("want %s, got %v, %v", endpoint, b.Service, err)
		}
	}
	want(Environment{"AWS_ENDPOINT_URL": lent}, lent)
	want(nil, own)
	if err := errors.Join(os.Unsetenv("AWS_ENDPOINT_URL"), os.Unsetenv("AWS_ENDPOINT_URL_S3")); err != nil {
		t.Fatal(err)
	}
	want(nil, remembered)
}

func TestThrottlingAndConflictsAreRetried(t *testing.T) {
	for code, status := range map[string]int{"SlowDown": 503, "TooManyRequests": 429, "ConditionalRequestConflict": 409} {
		requests := 0
		service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			requests++
			if requests == 1 {
				w.WriteHeader(status)
				fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
			}
		}))
		if _, err := connectTo(t, service.URL).PutNew(t.Context(), "a", nil); err != nil {
			t.Errorf("%s: %v", code, err)
		}
		service.Close()
	}
}

func TestAnswersThatMustNotBeBelieved(t *testing.T) {
	for answer, want := range map[string]string{
		"<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>":                      "cut the list short",
		"<html><body>Welcome to a web server</body></html>":                                         "is not S3",
		"<Error><Code>InvalidAccessKeyId</Code><Message>" + s3test.SecretKey + "</Message></Error>": "AWS_ACCESS_KEY_ID",
	} {
		service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			if strings.HasPrefix(answer, "<Error>") {
				w.WriteHeader(http.StatusForbidden)
			}
			fmt.Fprint(w, answer)
		}))
		_, err := connectTo(t, service.URL).List(t.Context(), "log/", "")
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), s3test.SecretKey) {
			t.Errorf("%s gave %v", answer, err)
		}
		service.Close()
	}
}
