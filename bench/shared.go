package main

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/dict/dict/internal/measure"
	"github.com/dict/dict/internal/sharedmap"
)

type xsyncMap struct{ *xsync.Map[uint64, uint64] }

func (m xsyncMap) Run(calls []sharedmap.Call) (hits int) {
	for _, c := range calls {
		switch c.Op {
		case sharedmap.Load:
			if _, ok := m.Load(c.Key); ok {
				hits++
			}
		case sharedmap.Store:
			m.Store(c.Key, c.Key)
		case sharedmap.Delete:
			m.Delete(c.Key)
		}
	}
	return hits
}

func (m xsyncMap) Save() (entries int) {
	for range m.Range {
		entries++
	}
	return entries
}

// shared compares the maps that goroutines can share.
func shared(r *run) {
	kinds := append(sharedmap.Kinds(), sharedmap.Kind{Name: "xsync", Empty: func() sharedmap.Map {
		return xsyncMap{xsync.NewMap[uint64, uint64]()}
	}})
	columns := []string{"entries", "writes"}
	for _, k := range kinds {
		columns = append(columns, k.Name)
	}
	r.heading("All cores: time per call", columns...)
	for _, n := range []int{1000, min(100_000, r.maxLen)} {
		for _, writes := range []int{0, 10, 50} {
			r.progress("all cores, %d entries, %d%% writes", n, writes)
			r.row(append([]string{count(n), fmt.Sprint(writes, "%")}, r.mix(kinds, n, writes)...)...)
		}
	}

	n := min(10_000_000, r.maxLen)
	r.heading("One goroutine beside another, "+count(n)+" entries", append([]string{"timed call", "map"}, latencyColumns...)...)
	for _, k := range kinds {
		r.progress("%s, growing and saving", k.Name)
		runtime.GC()
		m := k.Filled(1000)
		reads := timeBeside(m, sharedmap.Mix(1000, 0), func() {
			for i := 1000; i < n; i++ {
				m.Run([]sharedmap.Call{{Op: sharedmap.Store, Key: measure.Uint64(i)}})
			}
		})
		r.row(append([]string{"read, while it grows", k.Name}, latencyCells(reads)...)...)
		runtime.GC()
		writes := timeBeside(m, sharedmap.Mix(n, 100), func() {
			check(m.Save() > 0, "%s saved nothing", k.Name)
		})
		r.row(append([]string{"write, while it is saved", k.Name}, latencyCells(writes)...)...)
	}
}

// mix returns, for each kind, the elapsed time divided by the calls of all cores.
func (r *run) mix(kinds []sharedmap.Kind, n, writes int) (cells []string) {
	scripts := make([][]sharedmap.Call, runtime.GOMAXPROCS(0))
	for i := range scripts {
		scripts[i] = sharedmap.Mix(n, writes)
	}
	samples := make([][]float64, len(kinds))
	for round := range r.rounds {
		for i := range kinds {
			i = (i + round) % len(kinds)
			m := kinds[i].Filled(n)
			runtime.GC()
			var calls atomic.Int64
			var wg sync.WaitGroup
			start := measure.Now()
			for _, script := range scripts {
				wg.Add(1)
				go func() {
					defer wg.Done()
					const stride = 1 << 10
					for at := 0; measure.Now()-start < r.window; at = (at + stride) % len(script) {
						m.Run(script[at : at+stride])
						calls.Add(stride)
					}
				}()
			}
			wg.Wait()
			samples[i] = append(samples[i], float64(measure.Now()-start)/float64(calls.Load()))
		}
	}
	for _, xs := range samples {
		cells = append(cells, fmt.Sprintf("%.1f ns", measure.Median(xs)))
	}
	return cells
}

// timeBeside times calls on m for as long as other runs on another goroutine.
func timeBeside(m sharedmap.Map, calls []sharedmap.Call, other func()) *measure.Latencies {
	var done atomic.Bool
	go func() {
		other()
		done.Store(true)
	}()
	l := new(measure.Latencies)
	for i := 0; !done.Load(); i = (i + 1) % len(calls) {
		start := measure.Now()
		m.Run(calls[i : i+1])
		l.Add(measure.Now() - start)
	}
	return l
}
