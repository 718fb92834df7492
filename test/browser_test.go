//go:build linux

package test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/launcher"
	"github.com/go-rod/rod/lib/proto"
)

// startChromium starts a browser that can reach nothing but loopback.
func startChromium(t *testing.T) *rod.Browser {
	needTools(t, "chromium")
	program, _ := exec.LookPath("chromium")
	chromium := launcher.New().Bin(program).Leakless(false).NoSandbox(os.Geteuid() == 0).
		Set("disable-gpu").Set("disable-quic").Set("no-first-run").Set("disable-background-networking").
		Set("disable-component-update").Set("disable-sync").Set("no-proxy-server").
		Set("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	address, err := chromium.Launch()
	if err != nil {
		t.Fatal(err)
	}
	browser := rod.New().ControlURL(address).MustConnect()
	t.Cleanup(func() {
		if browser.Close() != nil {
			chromium.Kill()
		}
		chromium.Cleanup()
	})
	return browser
}

// tab is a page with cookies of its own. What fails in it fails the test.
type tab struct {
	*rod.Page
	t *testing.T
}

func openTab(t *testing.T, browser *rod.Browser, address string) tab {
	page := browser.MustIncognito().MustPage().Timeout(timeLimit()).WithPanic(func(why any) { t.Fatal(why) })
	page.MustNavigate(address).MustWaitLoad()
	return tab{page, t}
}

// leave does what loads another page, and waits for that.
func (b tab) leave(do func()) tab {
	loaded := b.WaitNavigation(proto.PageLifecycleEventNameLoad)
	do()
	loaded()
	return b
}

// click clicks the first link or button in the page's main part whose text matches.
func (b tab) click(pattern string) tab { return b.clickIn("main a, main button", pattern) }

func (b tab) clickIn(selector, pattern string) tab {
	b.t.Helper()
	found, element, err := b.HasR(selector, pattern)
	if !found {
		b.t.Fatalf("nothing to click matches %q (%v) in:\n%s", pattern, err, b.MustElement("body").MustText())
	}
	return b.leave(func() { element.MustClick() })
}

func (b tab) want(selector string, texts ...string) tab {
	b.t.Helper()
	got := b.MustEval(`s => [...document.querySelectorAll(s)].map(e => e.innerText).join("|")`, selector).Str()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			b.t.Fatalf("%s at %s lacks %q:\n%s", selector, b.MustInfo().URL, text, got)
		}
	}
	return b
}

func TestBrowser(t *testing.T) {
	browser := startChromium(t)
	w := newWorld(t)
	w.mount()
	w.sh(`mkdir -p mnt/PROD/PAYROLL/old/empty; cd mnt/PROD/PAYROLL
		printf '%s\n' 'TAX      CSECT' "RATE     DC    F'5'" '         END' > TAX.A; sed -i s/5/7/ TAX.A
		echo one > old/ONE.A; ln -s ONE.A old/LINK.A
		echo '<script>document.title = "ran"</script>' > '<img src=x onerror="document.title=name">.html'
		cd -; cp -a mnt/PROD/PAYROLL/old old; rm -r mnt/PROD/PAYROLL/old`)
	w.unmount()
	server := w.serve()
	site, token, _ := strings.Cut(server.url, "/?token=")

	t.Run("from the first page to a diff", func(t *testing.T) {
		b := openTab(t, browser, server.url)
		if got := b.MustInfo().URL; got != site+"/" {
			t.Errorf("the address is %s", got)
		}
		b.click("PROD").click("PAYROLL").click("TAX.A").want(".keyword", "CSECT|DC|END").want(".ruler b", "72|80")
		b.MustElement("#L2 a").MustClick()
		b.leave(func() { b.MustReload() }).want(".chosen", "RATE")
		b.click("History").click("Changes").want(".old .mark", "5").want(".new .mark", "7")
		const beside = `() => { const [a, b] = document.querySelectorAll(".changed code"); return a.offsetTop == b.offsetTop }`
		for width, want := range map[int]bool{1280: true, 400: false} {
			b.MustSetViewport(width, 800, 1, false)
			if b.MustEval(beside).Bool() != want || b.MustEval(`() => document.documentElement.scrollWidth > innerWidth`).Bool() {
				t.Errorf("at a width of %d the diff is laid out wrong", width)
			}
		}
	})
	t.Run("by keyboard", func(t *testing.T) {
		b := openTab(t, browser, server.url)
		press := func(keys ...input.Key) { b.leave(func() { b.Keyboard.MustType(keys...) }) }
		press('j', input.Enter)
		press('/', 'c', 's', 'e', 'c', 't', input.Enter)
		b.want(".found .mark", "CSECT")
		press('j', input.Enter)
		press('h')
		b.want("h1", "History of", "TAX.A")
	})
	t.Run("restore a deleted folder", func(t *testing.T) {
		b := openTab(t, browser, server.url).click("PROD").clickIn("nav a", "Deleted").want("main", "PAYROLL/old")
		b.click("Restore").want("main", "Bring back", "old/LINK.A", "old/empty")
		w.fails(`librfs cat PROD/PAYROLL/old/ONE.A`, "ONE.A")
		b.click("Restore").want("main", "Restored", "ONE.A")
		w.sh(`librfs export PROD/PAYROLL/old back; diff -r --no-dereference old back`)
	})
	t.Run("upload", func(t *testing.T) {
		w.sh(`echo new > 'NÉW "1".A'`)
		b := openTab(t, browser, server.url).click("PROD").click("PAYROLL").click("Upload")
		b.MustElement("[name=file]").MustSetFiles(w.path(`NÉW "1".A`))
		b.click("Upload").want("main", "Added 1 member", `NÉW "1".A`)
		w.wantOutput(`librfs cat 'PROD/PAYROLL/NÉW "1".A'`, "new\n")
	})
	t.Run("markup stays text", func(t *testing.T) {
		b := openTab(t, browser, server.url).click("PROD").click("PAYROLL")
		for _, step := range []string{"onerror", "Raw"} {
			b.click(step).want("body", `<script>document.title = "ran"</script>`)
			if b.MustEval(`() => document.title == "ran" || !!document.querySelector("body script, img[src=x]")`).Bool() {
				t.Errorf("markup took effect at %s", b.MustInfo().URL)
			}
		}
	})
	t.Run("a bookmark without the token", func(t *testing.T) {
		b := openTab(t, browser, site+"/browse/PROD/PAYROLL/TAX.A").want("h1", "needs its token")
		b.MustElement("[name=token]").MustInput("wrong")
		b.click("Open").want("main", "not the present one")
		b.MustElement("[name=token]").MustInput(token)
		b.click("Open").want("main", "CSECT")
	})
	t.Run("a form of another origin", func(t *testing.T) {
		// It is on the same host, so the browser does send the cookie.
		foreign := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprintf(w, `<!doctype html><main><form method=post enctype=multipart/form-data action="%s/upload/PROD/PAYROLL">
				<input type=file name=file><button>Send</button></form></main>`, site)
		}))
		defer foreign.Close()
		b := openTab(t, browser, server.url)
		b.MustNavigate(foreign.URL).MustWaitLoad()
		b.MustElement("[name=file]").MustSetFiles(w.path("old", "ONE.A"))
		b.click("Send").want("main", "another site")
		w.fails(`librfs cat PROD/PAYROLL/ONE.A`, "ONE.A")
	})
	t.Run("the sample tape", func(t *testing.T) {
		tape, _ := filepath.Abs("../../shared/samples/tapes/RFSLIB.AWS")
		if _, err := os.Stat(tape); err != nil {
			skip(t, "the sample is missing: %v", err)
		}
		b := openTab(t, browser, w.serve("--archive", tape).url).click("PRD2").want("main", "56 entries").clickIn("[data-row]", "RFSLIB")
		b.click("LIBRC.PROC").want(".facts", "REXX").want(".source", "CALL AUTHFUNC LIBRC")
		b.click("Hex").want(".hex", "00000000")
	})
}
