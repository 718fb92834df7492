//go:build linux

package test

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/replica"
	"github.com/librfs/librfs/internal/s3test"
)

// useS3 leads every command of the test to the service at target, through a proxy.
func useS3(t testing.TB, target string) *s3test.Proxy {
	proxy := s3test.NewProxy(t, target)
	for name, value := range s3test.Environment(proxy.URL) {
		t.Setenv(name, value)
	}
	return proxy
}

// replicated returns a world with the sublibrary L/S, whose replica is at url.
func replicated(t testing.TB, url string, flags ...string) *world {
	w := newWorld(t)
	w.sh(`echo first > FIRST; librfs import FIRST L/S; librfs replicate L --create-bucket ` + url + " " + strings.Join(flags, " "))
	return w
}

func (w *world) replicaStatus(library string) (status replica.Status, exit int) {
	w.t.Helper()
	out, exit := w.try(`librfs replicate --json ` + library)
	if err := json.Unmarshal([]byte(out), &status); err != nil {
		w.t.Fatalf("%v in\n%s", err, out)
	}
	return status, exit
}

// until runs a script until it succeeds.
func (w *world) until(script string) {
	w.t.Helper()
	for limit := time.Now().Add(time.Minute); time.Now().Before(limit); time.Sleep(50 * time.Millisecond) {
		if _, status := w.try(script); status == 0 {
			return
		}
	}
	w.sh(script)
}

func TestACommandSendsItsCommitsOrWarns(t *testing.T) {
	proxy := useS3(t, s3test.NewServer(t).URL)
	w := replicated(t, "s3://vault/l")
	w.wantOutput(`echo second > A; librfs import A L/S > /dev/null; librfs checkpoint L C > /dev/null
		librfs recover R --from s3://vault/l > /dev/null; librfs cat R/S/A R/.checkpoints/C/S/A`, "second\nsecond\n")

	proxy.Traffic()
	w.sh(`librfs ls L/S; librfs check L; librfs import A R/T; librfs import A OTHER/S`)
	if traffic := proxy.Traffic(); len(traffic.Requests) > 0 {
		t.Fatalf("commands that changed no replicated library made requests: %v", traffic)
	}

	proxy.Always(s3test.Cut)
	if out := w.sh(`echo third > A; librfs import A L/S`); strings.Count(out, "its replica lacks commit") != 1 {
		t.Fatalf("want one warning, got\n%s", out)
	}
	w.fails(`librfs replicate L --wait`, "s3://vault/l")
	if status, _ := w.replicaStatus("L"); status.Sent >= status.Commit || status.LagSeconds == 0 || status.Problem == "" {
		t.Fatalf("%+v", status)
	}
	w.fails(`librfs replicate L --sync`, "library L: its replica lacks")
	w.fails(`librfs import A L/U`, "everything was imported into L/U, and commit")
	w.fails(`printf 'ACCESS SUBLIB=L.U\nPUNCH P.A\nDELETE P.A\n' > deck; echo PUNCHED > P.A; librfs import P.A L/U || true
		librfs libr --atomic --punch cards deck`, "COMMITTED, BUT NOT REPLICATED")
	w.sh(`grep PUNCHED cards`)
	proxy.Always(s3test.Pass)
	w.wantOutput(`librfs replicate L --wait > /dev/null; librfs recover R2 --from s3://vault/l > /dev/null; librfs cat R2/S/A`, "third\n")
}

func TestDestroyedDataStaysOnlyWhereTheUserIsTold(t *testing.T) {
	proxy := useS3(t, s3test.NewServer(t).URL)
	w := replicated(t, "s3://vault/l")
	for _, link := range []s3test.Fault{s3test.Pass, s3test.Cut} {
		proxy.Always(link)
		// The blocks of a member this long are not all used again by the commits that follow.
		out := w.sh(`for i in $(seq 100); do head -c 999 /dev/urandom; echo PASSWORD; done > KEY
			librfs import KEY L/S; librfs import FIRST L/S/LATER; grep -qa PASSWORD store/L.libr
			echo > KEY; librfs import KEY L/S; librfs purge L/S/KEY --destroy`)
		if !strings.Contains(out, "the replica in s3://vault/l still holds") {
			t.Fatal(out)
		}
		w.wantOutput(`grep -rla PASSWORD store || true`, "")
		proxy.Always(s3test.Pass)
		w.sh(`librfs replicate L --wait; librfs recover R --store other --from s3://vault/l`)
		w.wantOutput(`grep -rla PASSWORD other || true`, "")
		w.sh(`cmp <(librfs image L -) <(librfs image --store other R -); rm -r other`)
	}
}

func TestABacklogGoesWithItsDeletedLibrary(t *testing.T) {
	useS3(t, s3test.NewServer(t).URL)
	const remove = `echo 'DELETE LIB=L' | librfs libr; test -n "$(ls -A store/.replicas)"; `
	w := replicated(t, "s3://vault/purged")
	if out := w.sh(remove + `librfs purge L --destroy`); !strings.Contains(out, "the replica in s3://vault/purged still holds") {
		t.Fatal(out)
	}
	w.wantOutput(`ls -A store/.replicas`, "")

	w = replicated(t, "s3://vault/expired")
	w.sh(remove + `mv store/.deleted-*-L store/.deleted-20000101T000000.000000000Z-1-L; librfs create OTHER`)
	w.wantOutput(`ls -A store/.replicas`, "")
}

func TestMomentsReachFollowersAndRecoveries(t *testing.T) {
	useS3(t, s3test.NewServer(t).URL)
	w, reader := replicated(t, "s3://vault/l"), newWorld(t)
	reader.mount("--replica", "L=s3://vault/l")
	then := time.Now().UTC().Format(time.RFC3339Nano)
	w.sh(`echo 'DELETE SUBLIB=L.S' | librfs libr`)
	reader.until(`test ! -e mnt/L/S`)
	reader.wantOutput(`cat mnt/L/.checkpoints/.at/`+then+`/S/FIRST`, "first\n")
	reader.fails(`librfs revert L --at `+then, "because it follows a replica")
	reader.sh(`librfs recover R --from s3://vault/l; librfs revert R --at ` + then + `; grep first mnt/R/S/FIRST; librfs check R`)
	w.sh(`librfs revert L/S`)
	reader.until(`grep first mnt/L/S/FIRST`)
}

func TestAReplicaStaysWithItsLibrary(t *testing.T) {
	useS3(t, s3test.NewServer(t).URL)
	w := replicated(t, "s3://vault/l")
	w.mount()
	w.sh(`mv mnt/L mnt/M; echo renamed > mnt/M/S/A; librfs replicate M --wait; mkdir mnt/L`)
	w.fails(`librfs replicate L`, "has no replica")
	w.sh(`rm -r mnt/M`)
	w.unmount()
	store, err := catalog.Open(w.store, catalog.Options{})
	w.must(err)
	deleted, err := store.LastDeleted("M")
	w.must(err)
	_, err = store.Undelete(deleted)
	w.must(errors.Join(err, store.Close()))
	w.sh(`librfs replicate M --wait`)
	w.sh(`cp store/M.libr store/COPY.libr; mv store/M.libr store/N.libr; librfs import FIRST COPY/C; librfs import FIRST N/N`)
	w.fails(`librfs replicate COPY`, "has no replica")
	w.sh(`rm store/N.libr; librfs recover N --from s3://vault/l; librfs cat N/N/FIRST`)
	w.fails(`librfs ls N/C`, "N/C")
	w.fails(`librfs replicate N`, "has no replica")
}

// The user must hear of it, and not just the log of the mount that runs the command.
func TestATakeOverSaysWhatItSetsAside(t *testing.T) {
	proxy := useS3(t, s3test.NewServer(t).URL)
	for _, test := range []struct {
		url       string
		ownSaves  int
		heirSaves bool
		want      string
	}{
		{"s3://vault/behind", 0, true, "which this library lacks"},
		{"s3://vault/further", 3, true, "which this library may lack"},
		{"s3://vault/nothing", 3, false, ""},
	} {
		old, heir := replicated(t, test.url), newWorld(t)
		heir.sh(`librfs recover L --from ` + test.url + `; librfs replicate L --take-over ` + test.url)
		if test.heirSaves {
			heir.sh(`echo heir > HEIR; librfs import HEIR L/S`)
		}
		proxy.Always(s3test.Cut)
		old.mount()
		for i := range test.ownSaves {
			old.sh(fmt.Sprintf(`echo %d > mnt/L/S/OWN; sync mnt/L/S/OWN`, i))
		}
		proxy.Always(s3test.Pass)
		said := old.sh(`librfs replicate L --take-over`)
		if !strings.Contains(said, test.want) || strings.Contains(said, "went on to") != test.heirSaves {
			t.Fatalf("%s: want %q in\n%s", test.url, test.want, said)
		}
		if test.heirSaves {
			advice := strings.Split(said, "'")[1]
			old.sh(advice + `; grep heir mnt/NEWLIB/S/HEIR`)
		}
	}
}

func TestAMountBorrowsKeysAndNoneIsKept(t *testing.T) {
	useS3(t, s3test.NewServer(t).URL)
	w := newWorld(t)
	mountWithoutKeys := func() {
		cmd := w.command(binary, "mount", "--log-level", "debug", "mnt")
		cmd.Env = append(cmd.Env, "AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY=")
		w.start(cmd)
	}
	needFUSE(t)
	mountWithoutKeys()
	said := w.sh(`mkdir -p mnt/L/S; librfs replicate L s3://vault/l --create-bucket --sync; echo one > mnt/L/S/A; sync mnt/L/S/A
		librfs recover R --from s3://vault/l; cmp mnt/L/S/A mnt/R/S/A; librfs replicate L --sync=false --json`)
	said += w.server.log.String()
	w.unmount()

	mountWithoutKeys()
	w.sh(`echo two > mnt/L/S/A; sync mnt/L/S/A`)
	w.until(`librfs replicate L | grep 'no keys'`)
	said += w.sh(`librfs replicate L --wait; librfs recover R2 --from s3://vault/l; cmp mnt/L/S/A mnt/R2/S/A`)
	said += w.server.log.String()
	out, _ := w.try(`librfs replicate R s3://librfs:` + s3test.SecretKey + `@vault/x`)
	if strings.Contains(said+out, s3test.SecretKey) {
		t.Fatal("a key was printed")
	}
	w.sh(`test -z "$(grep -rlaD skip ` + s3test.SecretKey + ` store)"`)
}

func TestAMetadataServiceIsAskedOnlyIfThatIsTurnedOn(t *testing.T) {
	useS3(t, s3test.NewServer(t).URL)
	var asked atomic.Int64
	mock := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked.Add(1)
		switch {
		case strings.HasSuffix(r.URL.Path, "/token"):
			w.Header().Set("X-Aws-Ec2-Metadata-Token-Ttl-Seconds", "300")
			fmt.Fprint(w, "token")
		case strings.HasSuffix(r.URL.Path, "/role"):
			fmt.Fprint(w, `{"Code": "Success", "AccessKeyId": "id", "SecretAccessKey": "key", "Expiration": "2999-01-01T00:00:00Z"}`)
		default:
			fmt.Fprint(w, "role")
		}
	}))
	defer mock.Close()
	t.Setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", mock.URL)
	w := newWorld(t)
	const noKeys = `unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_REGION; export AWS_DEFAULTS_MODE=auto; `
	w.sh(`librfs create L`)
	w.fails(noKeys+`env -u AWS_EC2_METADATA_DISABLED librfs replicate L s3://vault/l --create-bucket`, "there are no keys")
	if asked.Load() > 0 {
		t.Fatal("it was asked")
	}
	w.sh(noKeys + `AWS_EC2_METADATA_DISABLED=false librfs replicate L s3://vault/l --create-bucket`)
	if asked.Load() == 0 {
		t.Fatal("it was not asked")
	}
}

func TestAProfileIsRemembered(t *testing.T) {
	server := s3test.NewServer(t)
	useS3(t, server.URL)
	w := newWorld(t)
	w.must(os.WriteFile(w.path("keys"), []byte("[vault]\naws_access_key_id = id\naws_secret_access_key = key\n"), 0o600))
	w.sh(`unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY; export AWS_SHARED_CREDENTIALS_FILE=keys
		librfs create L; AWS_PROFILE=vault librfs replicate L s3://vault/l --create-bucket --sync; librfs checkpoint L C`)
}

func TestAFollowerOnAMount(t *testing.T) {
	proxy := useS3(t, s3test.NewServer(t).URL)
	w, reader := replicated(t, "s3://vault/l"), newWorld(t)
	w.mount()
	w.sh(`cd mnt/L/S; echo old > A; echo gone > B; mkdir D; echo x > D/X; librfs replicate L --wait`)
	reader.mount("--replica", "L=s3://vault/l")
	reader.wantOutput(`cd mnt/L/S; test ! -e NEW; cat A B D/X`, "old\ngone\nx\n")
	w.sh(`cd mnt/L/S; echo newer > A; rm B; echo new > NEW; mv D E; chmod 600 FIRST; sync .`)
	reader.until(`test $(stat -c %a mnt/L/S/FIRST) = 600`)
	reader.until(`cd mnt/L/S; test "$(cat A NEW E/X .versions/A/1 | xargs)" = 'newer new x old' -a ! -e B -a ! -e D`)
	for _, change := range []string{`echo no > mnt/L/S/A`, `mkdir mnt/L/T`, `mv mnt/L mnt/M`} {
		reader.fails(change, "Read-only file system")
	}
	reader.fails(`librfs replicate L s3://vault/other`, "follows a bucket")
	reader.sh(`librfs check L; librfs replicate L | grep following; librfs copy L/S OWN/S`)

	proxy.Always(s3test.Cut)
	reader.remount("--replica", "L=s3://vault/l")
	reader.wantOutput(`cat mnt/L/S/A`, "newer\n")
	proxy.Always(s3test.Pass)
	reader.remount("--read-only", "--replica", "L=s3://vault/l")
	w.sh(`echo back > mnt/L/S/A; sync mnt/L/S/A`)
	reader.until(`grep back mnt/L/S/A`)
	reader.unmount()
	reader.fails(`librfs mount --replica OWN=s3://vault/l mnt`, "another name")
	reader.fails(`librfs mount --replica X=s3://vault/nothing mnt`, "holds no replica")
}

func TestTheLibrariesOfFormat1CanBeReplicated(t *testing.T) {
	useS3(t, s3test.NewServer(t).URL)
	w := newWorld(t)
	samples, err := filepath.Abs("../testdata/format1")
	w.must(err)
	w.sh(`mkdir store; zcat ` + samples + `/GOLDEN.libr.gz > store/OLD.libr; cp store/OLD.libr before
		librfs replicate OLD s3://vault/old --create-bucket; cmp before store/OLD.libr
		librfs recover SAME --from s3://vault/old; librfs check SAME
		librfs journal OLD --off; librfs checkpoint OLD AFTER
		librfs recover LATER --from s3://vault/old; librfs check LATER
		cmp <(librfs image OLD -) <(librfs image LATER -)`)
}

// Each commit gives all the members one number. Whatever the kernel has cached, a reader must
// never get a lower number after a higher.
func TestAFollowerShowsOneCommit(t *testing.T) {
	const members, commits = 150, 6
	useS3(t, s3test.NewServer(t).URL)
	w, reader := replicated(t, "s3://vault/l"), newWorld(t)
	commit := func(number int) {
		w.sh(fmt.Sprintf(`mkdir -p in; for i in $(seq %d); do echo %d > in/M$i; done; librfs import in L/S`, members, number))
	}
	commit(0)
	reader.mount("--replica", "L=s3://vault/l")
	limit := time.Now().Add(timeLimit())
	for newest, made := 0, 0; newest < commits; {
		if newest == made {
			made++
			commit(made)
		}
		for _, i := range rand.Perm(members) {
			text, err := os.ReadFile(reader.path(fmt.Sprint("mnt/L/S/M", i+1)))
			if errors.Is(err, syscall.ESTALE) {
				continue // It was replaced while it was open.
			}
			w.must(err)
			number, err := strconv.Atoi(strings.TrimSpace(string(text)))
			if err != nil || number < newest || time.Now().After(limit) {
				t.Fatalf("M%d holds %q after another held %d", i+1, text, newest)
			}
			newest = number
		}
	}
}
