package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"strings"

	"github.com/dict/dict/cache"
)

// This file measures the most memory that a process with a cache has held, which is what the limit of a
// container counts. Each case runs in a process of its own. It needs Linux.

// A memoryCase turns a cache with the given limit over several times, and returns how many entries it has.
type memoryCase struct {
	cache, load string
	serve       func(limit int) (entries int)
}

func memoryCases() (cases []memoryCase) {
	for _, k := range cacheKinds {
		cases = append(cases, memoryCase{k.name, "100-byte values", func(limit int) int { return serveSessions(k.empty(limit), limit) }})
	}
	return append(cases,
		memoryCase{nameCache, "the same, keeping one read in 500", serveAndKeep},
		memoryCase{nameCache, "values of 100 B to 400 KB", serveMixedSizes},
		memoryCase{nameCache, "integer keys and values", serveIntegers})
}

// memoryCaseVariable tells a child process which case to run, and with what limit.
const memoryCaseVariable = "BENCH_MEMORY_CASE"

func cacheMemory(r *run) {
	if runtime.GOOS != "linux" {
		r.progress("cache-memory is skipped, since it needs Linux")
		return
	}
	limit := r.cacheLimit()
	r.heading("The peak of a process with a cache of "+mebibytes(limit), "cache", "load", "peak", "to the limit", "entries", "bytes per entry")
	program, err := os.Executable()
	check(err == nil, "cannot find this program: %v", err)
	for i, c := range memoryCases() {
		r.progress("%s, %s", c.cache, c.load)
		child := exec.Command(program)
		child.Env = append(os.Environ(), fmt.Sprintf("%s=%d %d", memoryCaseVariable, i, limit))
		out, err := child.CombinedOutput()
		var peak, entries int
		if err == nil {
			_, err = fmt.Sscan(string(out), &peak, &entries)
		}
		check(err == nil, "the process for %s has failed: %v: %s", c.cache, err, out)
		r.row(c.cache, c.load, mebibytes(peak), fmt.Sprintf("%.2f", float64(peak)/float64(limit)), count(entries), count(peak/max(entries, 1)))
	}
}

// runMemoryCaseIfChild ends the program if that was started by cacheMemory.
func runMemoryCaseIfChild() {
	var i, limit, kibibytes int
	if _, err := fmt.Sscan(os.Getenv(memoryCaseVariable), &i, &limit); err != nil {
		return
	}
	entries := memoryCases()[i].serve(limit)
	status, err := os.ReadFile("/proc/self/status")
	if err == nil {
		_, rest, _ := strings.Cut(string(status), "VmHWM:")
		_, err = fmt.Sscan(rest, &kibibytes)
	}
	check(err == nil, "cannot read the peak of the process: %v", err)
	fmt.Println(kibibytes<<10, entries)
	os.Exit(0)
}

// requestGarbage makes the garbage of a request escape to the heap.
var requestGarbage []byte

// serveRequests makes three requests for each of n keys, on average. Half of them are for a tenth of the keys.
func serveRequests(n int, request func(key int)) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 3 * n {
		requestGarbage = make([]byte, 512)
		request(random.IntN(n/(1+i%2*9) + 1))
	}
	runtime.KeepAlive(requestGarbage)
}

func serveSessions(c boundedCache, limit int) (entries int) {
	keys, buffer := limit/50, make([]byte, 256)
	serveRequests(keys, func(i int) {
		if key := sessionKey(i); !c.get(key, buffer) || i%10 == 0 {
			c.set(key, cacheValues[rand.IntN(2)])
		}
	})
	return c.count(keys + 1)
}

func serveAndKeep(limit int) (entries int) {
	c := cache.New(cache.Options[string, string]{MaxBytes: limit, TTL: cacheTTL})
	var kept []string
	serveRequests(limit/50, func(i int) {
		if val, found := c.Get(sessionKey(i)); !found {
			ourCache{c}.set(sessionKey(i), cacheValues[0])
		} else if rand.IntN(500) == 0 {
			kept = append(kept, val)
		}
	})
	runtime.KeepAlive(kept)
	return c.Len()
}

// serveMixedSizes has as many values in each doubling of their size.
func serveMixedSizes(limit int) (entries int) {
	c, filler := cache.New(cache.Options[int, []byte]{MaxBytes: limit}), make([]byte, min(400_000, limit/8))
	serveRequests(limit/5000, func(key int) {
		if _, found := c.Get(key); !found {
			size := 100 * math.Pow(float64(len(filler))/100, rand.Float64())
			check(c.Set(key, filler[:int(size)]) == nil, "cannot store")
		}
	})
	return c.Len()
}

func serveIntegers(limit int) (entries int) {
	c := cache.New(cache.Options[int, int]{MaxBytes: limit})
	serveRequests(limit/20, func(key int) {
		if _, found := c.Get(key); !found {
			check(c.Set(key, key) == nil, "cannot store")
		}
	})
	return c.Len()
}
