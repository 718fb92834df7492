package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/replica"
	"github.com/librfs/librfs/internal/timespec"
)

// replication is one run of the replicate command.
type replication struct {
	*env
	settings              replica.Settings
	sync, wait, off, json bool
	retain                string
}

func replicateCommand(e *env) *cobra.Command {
	r := &replication{env: e}
	command := &cobra.Command{
		Use:   "replicate LIB [s3://BUCKET/PREFIX]",
		Short: "Keep a copy of a library in an S3 bucket, or show how it stands",
		Long: `With a bucket, send a library there, and from then on each commit within 2 seconds,
whoever owns the store. 'librfs recover --from' and 'librfs mount --replica' need
only the bucket. An outage blocks no save: the commits are sent when it is over.
With --sync a commit is acknowledged only once the bucket has it.

A replica has one writer. --take-over moves that role to this library, and the old
writer turns read-only.

With no bucket, show the state and the lag. The exit status is 1 if the replica has
been behind for 30 seconds, if this copy is fenced, or if there is no replica.

Keys and the service come from the standard AWS_* variables and files, such as
AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL. No key is stored.`,
		Example: `  librfs replicate PROD s3://vault/prod --create-bucket
  librfs replicate PROD --json
  librfs replicate PROD --sync --retain 30d
  librfs replicate PROD --wait`,
		Args: cobra.RangeArgs(1, 2),
		RunE: func(command *cobra.Command, args []string) error {
			if command.Flags().Changed("sync") {
				r.settings.Sync = &r.sync
			}
			if err := r.parse(args, command.Flags().Changed("retain")); err != nil {
				return err
			}
			return r.run(args[0])
		},
	}
	flags := command.Flags()
	flags.BoolVar(&r.settings.CreateBucket, "create-bucket", false, "make the bucket if there is none")
	flags.BoolVar(&r.settings.TakeOver, "take-over", false, "become the writer, and fence the present one")
	flags.BoolVar(&r.sync, "sync", false, "acknowledge a commit only once the bucket has it; --sync=false ends that")
	flags.StringVar(&r.retain, "retain", "", "keep what it takes to recover any commit up to `AGE` old (default 7d)")
	flags.BoolVar(&r.wait, "wait", false, "return once the bucket has every commit, or fail with why")
	flags.BoolVar(&r.off, "off", false, "end replication, and leave the bucket as it is")
	flags.BoolVar(&r.json, "json", false, "print the state as JSON")
	for _, other := range []string{"create-bucket", "take-over", "sync", "retain", "wait", "json"} {
		command.MarkFlagsMutuallyExclusive("off", other)
	}
	return command
}

func (r *replication) parse(args []string, hasRetain bool) error {
	if hasRetain {
		age, ok := timespec.ParseAge(r.retain)
		if !ok || age == 0 {
			return fmt.Errorf("--retain takes an age such as 12h or 30d, not %q", r.retain)
		}
		r.settings.Retain = age
	}
	switch {
	case strings.Contains(args[0], "://"):
		return errors.New("name the library first: librfs replicate LIB s3://BUCKET/PREFIX")
	case len(args) == 2 && r.sync && (args[1] == "true" || args[1] == "false"):
		return fmt.Errorf("write --sync=%s, with no space", args[1])
	case len(args) == 2 && r.off:
		return errors.New("--off takes just the library")
	case len(args) == 2:
		r.settings.URL = args[1]
		return replica.CheckURL(args[1])
	case r.settings.CreateBucket && !r.settings.TakeOver:
		return errors.New("--create-bucket needs s3://BUCKET/PREFIX")
	}
	return nil
}

func (r *replication) run(arg string) error {
	p := ops.ParsePath(arg)
	if p.Within != "." {
		return fmt.Errorf("%s is inside a library; name just the library, %s", p, p.Library)
	}
	a := reads
	if r.off || r.wait || r.settings != (replica.Settings{}) {
		a = writes
	}
	r.lendKeys()
	return r.withStore(a, func(store *catalog.Store) error {
		if _, err := p.Open(store); err != nil {
			return err
		}
		control, err := store.Replica(p.Library)
		if err != nil {
			return err
		}
		control.Env = r.Caller().AWS
		control.Warn = func(err error) { r.complain(fmt.Errorf("%s: %w", p.Library, err)) }
		if r.off {
			return r.end(p.Library, control)
		}
		status, err := r.control(control)
		if err != nil {
			return fmt.Errorf("%s: %w", p.Library, err)
		}
		return r.report(p.Library, status, a == reads)
	})
}

// control does what the flags ask for, and returns how the replica stands then.
func (r *replication) control(control *replica.Control) (replica.Status, error) {
	sets := r.settings != replica.Settings{}
	if !sets && !r.wait {
		return control.Look(r.ctx)
	}
	bar := r.progress("sending")
	defer bar.close()
	control.Progress = bar.set
	if sets {
		if err := control.Set(r.ctx, r.settings); err != nil {
			return replica.Status{}, err
		}
	}
	if r.wait || r.settings.URL != "" || r.settings.TakeOver {
		err := control.Wait(r.ctx)
		if err != nil && sets && !errors.Is(err, replica.ErrFenced) {
			return replica.Status{}, fmt.Errorf("the replica is set up, but is not whole yet: %s; "+
				"'librfs replicate LIB --wait' goes on with it", err.Error())
		}
		if err != nil {
			return replica.Status{}, err
		}
	}
	return control.Status()
}

func (r *replication) end(name string, control *replica.Control) error {
	status, err := control.Off(r.ctx)
	switch {
	case err != nil:
		return fmt.Errorf("%s: %w", name, err)
	case status.State == replica.Off:
		return r.say("%s has no replica", name)
	case status.State == replica.Fenced:
		return r.say("%s is no longer tied to %s, and can be changed again", name, status.URL)
	case status.State != replica.Current:
		r.note("%s lacks the commits after %d", status.URL, status.Sent)
	}
	return r.say("ended the replication of %s; %s stays as it is", name, status.URL)
}

// report prints a status. If that is all that was asked for, it gives the exit status too.
func (r *replication) report(name string, status replica.Status, asked bool) (err error) {
	if r.json {
		err = r.printJSON(status)
	} else {
		err = r.sayAll(describeReplica(name, status))
	}
	if err == nil && asked && (!status.Healthy() || status.State == replica.Off) {
		return exitStatus(1)
	}
	return err
}

func describeReplica(name string, s replica.Status) []string {
	if s.State == replica.Off {
		return []string{fmt.Sprintf("%s has no replica; 'librfs replicate %[1]s s3://BUCKET/PREFIX' starts one", name)}
	}
	lines := []string{
		"replica  " + s.URL,
		"state    " + s.State,
		fmt.Sprintf("commit   %d here, %d sent", s.Commit, s.Sent),
		fmt.Sprintf("lag      %.1f s", s.LagSeconds),
	}
	if s.RetainSeconds == 0 { // a follower
		lines[2] = fmt.Sprintf("commit   %d", s.Commit)
	} else {
		lines = append(lines, fmt.Sprintf("sync     %t", s.Sync),
			"retain   "+formatAge(time.Duration(s.RetainSeconds)*time.Second))
	}
	if s.Problem != "" {
		lines = append(lines, "problem  "+s.Problem)
	}
	if s.State == replica.Fenced {
		lines = append(lines, fmt.Sprintf("%s is read-only; --off lets it go its own way, "+
			"and --take-over makes it the writer", name))
	}
	return lines
}

func formatAge(age time.Duration) string {
	const day = 24 * time.Hour
	if age%day == 0 {
		return fmt.Sprintf("%dd", age/day)
	}
	return age.String()
}

// keyLender is a Host whose Caller has the AWS_* variables of this process.
type keyLender struct{ host.Host }

// lendKeys lets a mount that runs this command reach S3 as its caller would.
func (e *env) lendKeys() {
	if e.store == nil {
		e.Host = keyLender{e.Host}
	}
}

func (k keyLender) Caller() host.Caller {
	caller := k.Host.Caller()
	caller.AWS = map[string]string{}
	for _, variable := range os.Environ() {
		name, value, _ := strings.Cut(variable, "=")
		if !strings.HasPrefix(name, "AWS_") || value == "" {
			continue
		}
		if strings.HasSuffix(name, "_FILE") && !filepath.IsAbs(value) {
			value = filepath.Join(caller.Dir, value)
		}
		caller.AWS[name] = value
	}
	return caller
}

// finishReplicas sends what a command has committed, with a bar if that takes long.
func (e *env) finishReplicas(store *catalog.Store) error {
	bar := e.progress("sending")
	defer bar.close()
	return store.FinishReplicas(e.ctx, bar.set)
}
