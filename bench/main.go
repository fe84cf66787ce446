// Bench compares dict with the built-in map and other peers. It prints Markdown
// tables, shows its progress on standard error, and draws SVG plots.
//
//	go run .                       # everything but the last four below
//	go run . -only speed -keys string -max 50000
//	go run . -only cache-hits -trace keys.txt
//	go run . -only save            # needs 10 GiB, and 2 GiB of disk
//	go run . -only scale           # needs 6 GiB
//	go run . -only packed-scale    # needs 12 GiB
//	go run . -only cache-scale -mib 2560    # needs 6 GiB
package main

import (
	"flag"
	"io"
	"log"
	"math"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"time"
)

// A run holds the settings, and writes the report.
type run struct {
	only, keys, peers list
	minLen, maxLen    int
	rounds            int
	window            time.Duration // the length of one timing with all cores
	cacheMiB          int           // the limit of a cache
	traceFile         string        // the keys that cache-hits replays, or "" for generated loads
	plots             string
	out, status       io.Writer
}

// A list is a flag that holds comma-separated names. An empty list selects every name.
type list []string

func (l *list) String() string       { return strings.Join(*l, ",") }
func (l *list) has(name string) bool { return len(*l) == 0 || slices.Contains(*l, name) }

func (l *list) Set(s string) error {
	*l = strings.Split(s, ",")
	return nil
}

var sections = map[string]func(*run){
	"speed": speed, "tail": tail, "shared": shared, "snapshot": snapshot, "scale": scale,
	"packed": packed, "service": service, "packed-scale": packedScale, "save": save,
	"cache": compareCaches, "cache-memory": cacheMemory, "cache-hits": cacheHits, "cache-reads": cacheReads, "cache-scale": cacheScale,
}

func main() {
	log.SetFlags(0)
	runMemoryCaseIfChild()
	r := run{only: list{"service", "cache", "cache-memory", "cache-hits", "cache-reads", "packed", "speed", "tail", "shared", "snapshot"}, out: os.Stdout, status: os.Stderr}
	flag.Var(&r.only, "only", "the `sections` to run, out of service, cache, cache-memory, cache-hits, cache-reads, packed, speed, tail, shared, snapshot, save, scale, packed-scale and cache-scale")
	flag.Var(&r.keys, "keys", "the `kinds` of key, as named in the tables (default all)")
	flag.Var(&r.peers, "peers", "the `maps` to set against the built-in one, as named in the tables (default all)")
	flag.IntVar(&r.minLen, "min", 0, "skip speed tests below this many `entries`")
	flag.IntVar(&r.maxLen, "max", 100_000_000, "use no more than about this many `entries`")
	flag.IntVar(&r.rounds, "rounds", 9, "take the median of this many `timings`; large maps and the packed and cache sections take 3 or fewer")
	flag.DurationVar(&r.window, "window", 200*time.Millisecond, "the length of one timing with all cores, or of cache-reads")
	flag.IntVar(&r.cacheMiB, "mib", 256, "the limit of a cache in `MiB`, for cache, cache-memory and cache-scale; fastcache takes at least 32")
	flag.StringVar(&r.traceFile, "trace", "", "have cache-hits replay this text `file`, with one key on each line (default generated loads)")
	flag.StringVar(&r.plots, "plots", "plots", "the `directory` for the plots")
	profile := flag.String("cpuprofile", "", "write a CPU profile to this `file`")
	flag.Parse()
	check(r.rounds > 0 && r.maxLen >= 1000, "-rounds must be at least 1, and -max at least 1000")
	check(r.cacheMiB > 0 && r.cacheMiB <= math.MaxInt>>20, "-mib must be at least 1, and its bytes must fit in an int")
	for _, name := range r.only {
		check(sections[name] != nil, "there is no section %q; see -help", name)
	}
	if *profile != "" {
		f, err := os.Create(*profile)
		if err == nil {
			err = pprof.StartCPUProfile(f)
		}
		check(err == nil, "cannot write a profile: %v", err)
		defer pprof.StopCPUProfile()
	}
	r.all()
}

func (r *run) all() {
	r.printf("%s %s/%s, %d cores\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0))
	for _, name := range r.only {
		sections[name](r)
	}
}

// check ends the program if a setting or a result is wrong.
func check(ok bool, format string, args ...any) {
	if !ok {
		log.Fatalf("bench: "+format, args...)
	}
}
