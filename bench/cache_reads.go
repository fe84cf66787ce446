package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/measure"
)

// cacheReads times the hits of a cache that reads through, for three kinds of value, on one core. There are
// few entries, so that waiting for memory does not hide the cost of a call.
func cacheReads(r *run) {
	r.timeReads("A hit with a 100-byte string", stringReads(1000))
	r.timeReads(fmt.Sprintf("A hit with a JSON document of %s bytes, as map[string]any", count(len(orderJSON(0)))), documentReads(1000))
	r.timeReads("A hit with ten headers and a body of 20 KB", pageReads(1000))
	r.timeDeleteKeys(min(r.maxLen, 10_000))
}

// reads are several ways to read the same n values.
type reads struct {
	n    int
	ways []way
}

// A way reads value i, and reports whether it has got that.
type way struct {
	name string
	read func(i int) bool
}

// timeReads lets the ways take turns, so that a change in the machine's speed affects all alike. The times
// include collecting the garbage that each makes.
func (r *run) timeReads(title string, all reads) {
	r.progress("%s", title)
	r.heading(title, "call", "time", "to the first", "allocations", "bytes")
	order := rand.Perm(all.n)
	times, ratios := make([][]float64, len(all.ways)), make([][]float64, len(all.ways))
	allocations, bytes := make([]float64, len(all.ways)), make([]float64, len(all.ways))
	for round := range r.rounds {
		for w, way := range all.ways {
			var ns float64
			ns, allocations[w], bytes[w] = costOf(func() (calls int) {
				for start := time.Now(); calls == 0 || time.Since(start) < r.window; calls += all.n {
					for _, i := range order {
						if !way.read(i) {
							check(false, "%s has missed", way.name)
						}
					}
				}
				return calls
			})
			times[w] = append(times[w], ns)
			ratios[w] = append(ratios[w], ns/times[0][round])
		}
	}
	for w, way := range all.ways {
		r.row(way.name, nanoseconds(measure.Median(times[w])), fmt.Sprintf("%.2f", measure.Median(ratios[w])), fmt.Sprintf("%.1f", allocations[w]), count(int(bytes[w])))
	}
}

// costOf returns the time, the allocations and their bytes for each of the calls that work makes.
func costOf(work func() (calls int)) (ns, allocations, bytes float64) {
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	start := time.Now()
	calls := float64(work())
	elapsed := time.Since(start)
	runtime.ReadMemStats(&after)
	return float64(elapsed) / calls, float64(after.Mallocs-before.Mallocs) / calls, float64(after.TotalAlloc-before.TotalAlloc) / calls
}

// filled returns a cache with the given options and an otter that both hold n values, and the keys of those.
func filled[V any](n int, o cache.Options[string, V], value func(i int) V) (*cache.Cache[string, V], *otter.Cache[string, V], []string) {
	o.MaxBytes, o.TTL = 1<<30, cacheTTL
	ours, keys := cache.New(o), measure.Keys(sessionKey, 0, n)
	theirs := otter.Must(&otter.Options[string, V]{MaximumSize: 2 * n, ExpiryCalculator: otter.ExpiryWriting[string, V](cacheTTL)})
	for i, key := range keys {
		check(ours.Set(key, value(i)) == nil, "cannot store")
		theirs.Set(strings.Clone(key), value(i))
	}
	return ours, theirs, keys
}

func found[V any](_ V, isFound bool) bool { return isFound }
func loaded[V any](_ V, err error) bool   { return err == nil }

func stringReads(n int) reads {
	value := func(int) string { return strings.Clone(cacheValues[0]) }
	ours, theirs, keys := filled(n, cache.Options[string, string]{}, value)
	withOptions, _, _ := filled(n, cache.Options[string, string]{Stale: time.Hour, LoadTimeout: time.Second, OnDelete: func(string, string) {}}, value)
	ctx, fail := context.Background(), func(context.Context, string) (string, error) { return "", otter.ErrNotFound }
	return reads{n, []way{
		{"Get", func(i int) bool { return found(ours.Get(keys[i])) }},
		{"GetOrLoad", func(i int) bool { return loaded(ours.GetOrLoad(ctx, keys[i], fail)) }},
		{"GetOrLoad, with Stale, LoadTimeout and OnDelete", func(i int) bool { return loaded(withOptions.GetOrLoad(ctx, keys[i], fail)) }},
		{"otter, GetIfPresent", func(i int) bool { return found(theirs.GetIfPresent(keys[i])) }},
		{"otter, Get with a loader", func(i int) bool { return loaded(theirs.Get(ctx, keys[i], otter.LoaderFunc[string, string](fail))) }},
	}}
}

// orderJSON returns a document of about 2 KB, with objects, arrays, strings, numbers and booleans.
func orderJSON(i int) []byte {
	items := measure.Keys(func(n int) string {
		return fmt.Sprintf(`{"sku":"SKU-%06d","title":"A product with a name of some length","quantity":%d,"price":%d.95,"gift":false,"tags":["new","sale"]}`, i+n, n+1, 10+n)
	}, 0, 13)
	return fmt.Appendf(nil, `{"id":"order-%08d","created":"2030-01-01T12:00:00Z","paid":true,"coupon":null,"total":1234.5,`+
		`"customer":{"id":%d,"name":"Ada Lovelace","email":"ada@example.com","address":{"street":"12 St James's Square","city":"London","zip":"SW1Y 4JH"}},`+
		`"items":[%s]}`, i, i, strings.Join(items, ","))
}

// deepCopy copies what json.Unmarshal leaves in an any. It shares the strings and the numbers, which cannot change.
func deepCopy(v any) any {
	switch v := v.(type) {
	case map[string]any:
		own := make(map[string]any, len(v))
		for key, element := range v {
			own[key] = deepCopy(element)
		}
		return own
	case []any:
		own := make([]any, len(v))
		for i, element := range v {
			own[i] = deepCopy(element)
		}
		return own
	}
	return v
}

func documentReads(n int) reads {
	texts := measure.Keys(orderJSON, 0, n)
	decode := func(i int) (document map[string]any) {
		check(json.Unmarshal(texts[i], &document) == nil, "the document is no JSON")
		return document
	}
	ours, theirs, keys := filled(n, cache.Options[string, map[string]any]{}, decode)
	documents := measure.Keys(decode, 0, n)
	return reads{n, []way{
		{"a deep copy by hand", func(i int) bool { return deepCopy(documents[i]) != nil }},
		{"Get", func(i int) bool { return found(ours.Get(keys[i])) }},
		{"json.Unmarshal", func(i int) bool { return decode(i) != nil }},
		{"otter, which copies nothing", func(i int) bool { return found(theirs.GetIfPresent(keys[i])) }},
	}}
}

type page struct {
	Status int
	Header http.Header
	Body   []byte
}

func newPage(i int) page {
	header := http.Header{}
	for _, name := range strings.Fields("Age Cache-Control Content-Language Content-Type Date Etag Last-Modified Server Vary X-Request-Id") {
		header.Set(name, "a value of some length, "+strconv.Itoa(i))
	}
	return page{http.StatusOK, header, make([]byte, 20_000)}
}

func pageReads(n int) reads {
	ours, theirs, keys := filled(n, cache.Options[string, page]{}, newPage)
	var reused page
	return reads{n, []way{
		{"Get", func(i int) bool { return found(ours.Get(keys[i])) }},
		{"GetInto", func(i int) bool { return ours.GetInto(keys[i], &reused) }},
		{"otter, which copies nothing", func(i int) bool { return found(theirs.GetIfPresent(keys[i])) }},
	}}
}

func (r *run) timeDeleteKeys(n int) {
	r.heading("Deleting a tenth of those pages by their keys, for each entry", "call", "time", "allocations", "bytes")
	matches := func(key string) bool { return key[len(key)-1] == '0' }
	for _, name := range []string{"DeleteKeys", "DeleteFunc", "otter, Keys and Invalidate"} {
		ours, theirs, _ := filled(n, cache.Options[string, page]{}, newPage)
		ns, allocations, bytes := costOf(func() int {
			switch name {
			case "DeleteKeys":
				ours.DeleteKeys(matches)
			case "DeleteFunc":
				ours.DeleteFunc(func(key string, _ page) bool { return matches(key) })
			default:
				for key := range theirs.Keys() {
					if matches(key) {
						theirs.Invalidate(key)
					}
				}
			}
			return n
		})
		check(min(ours.Len(), theirs.EstimatedSize()) < n, "%s has deleted nothing", name)
		r.row(name, nanoseconds(ns), fmt.Sprintf("%.1f", allocations), count(int(bytes)))
	}
}
