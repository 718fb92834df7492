//go:build linux

package test

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// listedName returns the name of a member of the benchmark's sublibraries, which have four types.
func listedName(i int) string {
	return fmt.Sprintf("M%07d.%s", i, []string{"A", "C", "OBJ", "PROC"}[i%4])
}

// fillLibrary makes a library with the sublibrary S.
func fillLibrary(w *world, name string, members int) {
	const perCommit = 50_000
	w.sh(`mkdir -p empty; librfs import empty ` + name + `/S`)
	store, err := catalog.Open(w.path("store"), catalog.Options{})
	w.must(err)
	defer func() { w.must(store.Close()) }()
	lib, err := store.Library(name)
	w.must(err)
	for start := 0; start < members; start += perCommit {
		w.must(lib.Update(func(tx *core.Tx) error {
			dir, err := tx.Resolve("S")
			for i := start; i < min(members, start+perCommit) && err == nil; i++ {
				_, err = tx.Put(dir.ID, listedName(i), core.Info{Mode: 0o644}, strings.NewReader("text\n"))
			}
			return err
		}))
	}
}

// timePage returns how many milliseconds a full page of a listing takes.
func timePage(w *world, server *webServer, address string) float64 {
	site, token, _ := strings.Cut(server.url, "/?token=")
	request, err := http.NewRequest(http.MethodGet, site+address, nil)
	w.must(err)
	request.Header.Set("Authorization", "Bearer "+token)
	start := time.Now()
	response, err := http.DefaultClient.Do(request)
	w.must(err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	took := time.Since(start)
	if err != nil || strings.Count(string(page), "data-row") != 100 {
		w.t.Fatalf("%s gave %v and\n%s", address, err, page)
	}
	return took.Seconds() * 1000
}

// BenchmarkListingPage gives the median time of a page from librfs serve, in sublibraries of
// 1,000 and 1,000,000 members. They take turns, and each page is another, so that neither the
// machine's load nor a cache favours one.
func BenchmarkListingPage(b *testing.B) {
	w := newWorld(b)
	sizes := [2]int{1000, 1_000_000}
	for _, members := range sizes {
		fillLibrary(w, fmt.Sprint("L", members), members)
	}
	server := w.serve()
	for _, c := range [][2]string{
		{"next", "after="}, {"previous", "before="},
		{"by-name", "sort=name&after="}, {"by-name-descending", "sort=name&order=descending&after="},
		{"by-size", "sort=size&value=5&after="},
	} {
		b.Run(c[0], func(b *testing.B) {
			w.t = b
			var times [2][]float64
			for i := 0; b.Loop(); i++ {
				for k, members := range sizes {
					from := listedName(410 + i*7919%(members-820)) // A full page lies on either side.
					times[k] = append(times[k], timePage(w, server, fmt.Sprintf("/browse/L%d/S?%s%s", members, c[1], from)))
				}
			}
			small, large := median(times[0]), median(times[1])
			b.ReportMetric(small, "small-ms")
			b.ReportMetric(large, "large-ms")
			b.ReportMetric(large/small, "times")
			b.ReportMetric(0, "ns/op")
		})
	}
	w.t = b
}

func median(figures []float64) float64 { return slices.Sorted(slices.Values(figures))[len(figures)/2] }
