package main

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/sharedmap"
)

type xsyncMap[K comparable] struct{ *xsync.Map[K, int] }

func (m xsyncMap[K]) Run(calls []sharedmap.Call[K]) (hits int) {
	for _, c := range calls {
		switch c.Op {
		case sharedmap.Load:
			val, _ := m.Load(c.Key)
			hits += val
		case sharedmap.Store:
			m.Store(c.Key, 1)
		case sharedmap.Delete:
			m.Delete(c.Key)
		}
	}
	return hits
}

func (m xsyncMap[K]) Save() (entries int) {
	for range m.Range {
		entries++
	}
	return entries
}

// A sharedKind makes empty maps that goroutines can share.
type sharedKind[K any] struct {
	name  string
	empty func() sharedmap.Map[K]
}

func sharedKinds[K comparable]() []sharedKind[K] {
	return []sharedKind[K]{
		{"locked", sharedmap.Locked[K]}, {"sharded", sharedmap.Sharded[K]}, {"sync.Map", sharedmap.SyncMap[K]},
		{"xsync", func() sharedmap.Map[K] { return xsyncMap[K]{xsync.NewMap[K, int]()} }},
		{"dict", sharedmap.Dict[K]}, {"packed", sharedmap.Packed[K]},
	}
}

// shared compares the concurrent maps: first their throughput on all cores, then their latency
// while they grow and while they are saved.
func shared(r *run) {
	columns := []string{"keys", "entries", "writes"}
	for _, k := range sharedKinds[string]() {
		columns = append(columns, k.name)
	}
	r.heading("All cores: time per call", columns...)
	throughput(r, "uint64", measure.Uint64)
	throughput(r, "string", measure.String)

	n := min(8_000_000, r.maxLen)
	r.heading("Shared while it grows to "+count(n)+" strings, and is saved", append([]string{"timed call", "map"}, latencyColumns...)...)
	for _, k := range sharedKinds[string]() {
		r.progress("%s, growing and saving", k.name)
		debug.FreeOSMemory()
		m := sharedmap.Fill(k.empty(), measure.String, 1000)
		writes := new(measure.Latencies)
		reads := timeBeside(m, sharedmap.Mix(measure.String, 1000, 0), func() {
			call := []sharedmap.Call[string]{{Op: sharedmap.Store}}
			for i := 1000; i < n; i++ {
				// Make each key when it is needed. A slice of them all would add to the
				// garbage collector's work.
				call[0].Key = measure.String(i)
				timeCall(writes, m, call)
			}
		})
		r.row(append([]string{"write, while it grows", k.name}, latencyCells(writes)...)...)
		r.row(append([]string{"read, while it grows", k.name}, latencyCells(reads)...)...)
		runtime.GC()
		writes = timeBeside(m, sharedmap.Mix(measure.String, n, 100), func() {
			check(m.Save() > 0, "%s saved nothing", k.name)
		})
		r.row(append([]string{"write, while it is saved", k.name}, latencyCells(writes)...)...)
	}
}

// throughput prints, for each kind of map, the elapsed time divided by the calls of all cores.
func throughput[K comparable](r *run, keys string, key func(int) K) {
	kinds := sharedKinds[K]()
	for _, n := range []int{1000, min(100_000, r.maxLen)} {
		for _, writes := range []int{0, 10, 50} {
			r.progress("all cores, %d %s keys, %d%% writes", n, keys, writes)
			scripts, samples := sharedmap.Mixes(key, n, writes), make([][]float64, len(kinds))
			for round := range r.rounds {
				for i := range kinds {
					i = (i + round) % len(kinds)
					samples[i] = append(samples[i], timeScripts(r, sharedmap.Fill(kinds[i].empty(), key, n), scripts))
				}
			}
			cells := []string{keys, count(n), fmt.Sprint(writes, "%")}
			for _, xs := range samples {
				cells = append(cells, fmt.Sprintf("%.1f ns", measure.Median(xs)))
			}
			r.row(cells...)
		}
	}
}

// timeScripts has each core repeat its script for one window, and returns the time for a call.
func timeScripts[K any](r *run, m sharedmap.Map[K], scripts [][]sharedmap.Call[K]) float64 {
	const stride = 1 << 10
	runtime.GC()
	var calls atomic.Int64
	end := measure.Now() + r.window
	took := sharedmap.OnAllCores(func(core int) {
		for at, more := 0, true; more; at, more = (at+stride)%len(scripts[core]), measure.Now() < end {
			m.Run(scripts[core][at : at+stride])
			calls.Add(stride)
		}
	})
	return took / float64(calls.Load())
}

// timeBeside times calls on m for as long as other runs on another goroutine.
func timeBeside[K any](m sharedmap.Map[K], calls []sharedmap.Call[K], other func()) *measure.Latencies {
	var done atomic.Bool
	go func() {
		other()
		done.Store(true)
	}()
	l := new(measure.Latencies)
	for i := 0; !done.Load(); i = (i + 1) % len(calls) {
		timeCall(l, m, calls[i:i+1])
	}
	return l
}

func timeCall[K any](l *measure.Latencies, m sharedmap.Map[K], call []sharedmap.Call[K]) {
	start := measure.Now()
	m.Run(call)
	l.Add(measure.Now() - start)
}
