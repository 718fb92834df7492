package bucket

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/feature/ec2/imds"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"
)

const defaultRegion = "us-east-1"

// Environment is AWS_* variables that go before those of this process. It may be nil.
type Environment map[string]string

// Service is how a bucket was reached. It holds no key, so it may be stored.
type Service struct {
	Endpoint string `json:"endpoint,omitempty"`
	Region   string `json:"region,omitempty"`
	Profile  string `json:"profile,omitempty"`
}

// Connect prepares to use a location, with the standard variables and files. Whatever
// they leave open is taken from remembered. The requests are noted in activity.
func Connect(
	ctx context.Context, at Location, env Environment, remembered Service, activity *Activity,
) (*Bucket, error) {
	profile := env.profile(remembered.Profile)
	cfg, err := config.LoadDefaultConfig(ctx, env.options(profile, activity)...)
	if err != nil {
		return nil, fmt.Errorf("reading the AWS settings: %s", err.Error())
	}
	b := &Bucket{Location: at, keys: cfg.Credentials}
	b.client = s3.NewFromConfig(cfg, func(o *s3.Options) {
		lent := cmp.Or(env["AWS_ENDPOINT_URL_S3"], env["AWS_ENDPOINT_URL"])
		b.Service = Service{
			Endpoint: cmp.Or(lent, aws.ToString(o.BaseEndpoint), remembered.Endpoint),
			Region:   cmp.Or(o.Region, remembered.Region, defaultRegion),
			Profile:  profile,
		}
		o.Region = b.Service.Region
		if b.Service.Endpoint != "" {
			o.BaseEndpoint, o.UsePathStyle = &b.Service.Endpoint, true
		}
		// Older services store the framing of the SDK's newer checksums as data.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		o.Retryer = newRetryer()
	})
	return b, checkEndpoint(b.Service.Endpoint)
}

func checkEndpoint(endpoint string) error {
	if endpoint == "" {
		return nil
	}
	u, err := url.Parse(endpoint)
	switch {
	case strings.Contains(endpoint, "@"):
		return errors.New("AWS_ENDPOINT_URL must not hold keys; they go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	case err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https":
		return fmt.Errorf("the endpoint %q is not http://HOST or https://HOST", endpoint)
	}
	return nil
}

func (env Environment) get(name string) string { return cmp.Or(env[name], os.Getenv(name)) }

// profile returns the profile to use, or "" for keys in the environment or the default.
func (env Environment) profile(remembered string) string {
	switch {
	case env["AWS_ACCESS_KEY_ID"] != "":
		return ""
	case env["AWS_PROFILE"] != "":
		return env["AWS_PROFILE"]
	case os.Getenv("AWS_ACCESS_KEY_ID") != "":
		return ""
	}
	return cmp.Or(os.Getenv("AWS_PROFILE"), remembered)
}

func (env Environment) options(profile string, activity *Activity) []func(*config.LoadOptions) error {
	metadata := imds.ClientDisabled
	if strings.EqualFold(env.get("AWS_EC2_METADATA_DISABLED"), "false") {
		metadata = imds.ClientEnabled
	}
	client := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
		t.DialContext, t.WriteBufferSize, t.ReadBufferSize = activity.dial, 256<<10, 64<<10
	})
	options := []func(*config.LoadOptions) error{
		config.WithEC2IMDSClientEnableState(metadata),
		config.WithDefaultsMode(aws.DefaultsModeLegacy), // The mode "auto" asks the metadata service.
		config.WithHTTPClient(client),
		config.WithLogger(logging.Nop{}),
		config.WithSharedConfigProfile(profile),
		config.WithRegion(cmp.Or(env["AWS_REGION"], env["AWS_DEFAULT_REGION"])),
	}
	if id := env["AWS_ACCESS_KEY_ID"]; id != "" {
		keys := credentials.NewStaticCredentialsProvider(id, env["AWS_SECRET_ACCESS_KEY"], env["AWS_SESSION_TOKEN"])
		options = append(options, config.WithCredentialsProvider(keys))
	}
	if file := env["AWS_CONFIG_FILE"]; file != "" {
		options = append(options, config.WithSharedConfigFiles([]string{file}))
	}
	if file := env["AWS_SHARED_CREDENTIALS_FILE"]; file != "" {
		options = append(options, config.WithSharedCredentialsFiles([]string{file}))
	}
	return options
}

// newRetryer repeats a request that was throttled, or lost on the way, a few times and
// soon. An outage is for the caller to sit out.
func newRetryer() aws.Retryer {
	standard := retry.NewStandard(func(o *retry.StandardOptions) {
		o.MaxAttempts, o.RateLimiter = attempts, ratelimit.None
		o.Backoff = retry.BackoffDelayerFunc(func(attempt int, _ error) (time.Duration, error) {
			longest := 50 * time.Millisecond << min(attempt, 7)
			return longest/2 + rand.N(longest/2), nil
		})
		o.Retryables = append(o.Retryables, retry.RetryableHTTPStatusCode{
			Codes: map[int]struct{}{http.StatusTooManyRequests: {}},
		})
	})
	return retry.AddWithErrorCodes(standard, "ConditionalRequestConflict")
}
