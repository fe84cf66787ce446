package main

import (
	"bufio"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/measure"
)

// A login is the value of the dicts that are saved.
type login struct {
	User     string
	Seen     time.Time
	Requests int64
}

type logins = dict.Concurrent[string, login]

func loginOf(i int) login { return login{measure.String(i), time.Unix(1_900_000_000+int64(i), 0), 1} }

// save writes a packed Concurrent to a real file and reads it back, beside encoding/gob of a map.
// It then measures what a save costs a goroutine that writes meanwhile.
func save(r *run) {
	folder, err := os.MkdirTemp("", "dict-bench")
	check(err == nil, "cannot make a folder: %v", err)
	defer func() { _ = os.RemoveAll(folder) }()
	path := filepath.Join(folder, "saved")

	sizes := slices.Compact([]int{min(1_000_000, r.maxLen), min(10_000_000, r.maxLen)})
	r.heading("Saving to a file and loading it, for each entry", "entries", "store", "save", "load", "file", "garbage of a save")
	for _, n := range sizes {
		r.progress("saving %d entries", n)
		timeGob(r, path, n)
		c := filledLogins(n)
		timeFile(r, path, n, namePacked, c, func() int {
			loaded := dict.NewConcurrentPacked[string, login]()
			check(dict.LoadFile(path, loaded) == nil, "cannot load the dict")
			return loaded.Len()
		})
	}

	r.heading("Updating random keys of that dict", append([]string{"entries", "while"}, append(latencyColumns, "heap", "extra heap")...)...)
	for _, n := range sizes {
		r.progress("writing beside a save of %d entries", n)
		timeUpdatesBesideSave(r, path, n)
	}
}

func filledLogins(n int) *logins {
	c := dict.NewConcurrentPacked[string, login]()
	for i := range n {
		c.Replace(measure.UUID(i), loginOf(i))
	}
	return c
}

// A writerTo is a function that saves something.
type writerTo func(io.Writer) error

func (save writerTo) WriteTo(w io.Writer) (int64, error) { return 0, save(w) }

func timeGob(r *run, path string, n int) {
	m := map[string]login{}
	for i := range n {
		m[measure.UUID(i)] = loginOf(i)
	}
	timeFile(r, path, n, "gob of a map", writerTo(func(w io.Writer) error { return gob.NewEncoder(w).Encode(m) }), func() int {
		f, err := os.Open(path)
		check(err == nil, "cannot open the gob: %v", err)
		var loaded map[string]login
		err = errors.Join(gob.NewDecoder(bufio.NewReader(f)).Decode(&loaded), f.Close())
		check(err == nil, "cannot load the gob: %v", err)
		return len(loaded)
	})
}

// timeFile prints the median of up to three saves, each with its sync, and of as many loads.
func timeFile(r *run, path string, n int, name string, from io.WriterTo, load func() (entries int)) {
	var saves, loads []float64
	garbage := 0
	for range min(r.rounds, 3) {
		runtime.GC()
		garbage, _ = measure.Allocations(func() {
			start := measure.Now()
			err := dict.SaveFile(path, from)
			saves = append(saves, float64(measure.Now()-start)/float64(n))
			check(err == nil, "%v", err)
		})
		runtime.GC()
		start := measure.Now()
		check(load() == n, "%s lost entries", name)
		loads = append(loads, float64(measure.Now()-start)/float64(n))
	}
	info, err := os.Stat(path)
	check(err == nil, "%v", err)
	r.row(count(n), name, duration(time.Duration(measure.Median(saves))), duration(time.Duration(measure.Median(loads))),
		fmt.Sprintf("%.0f B", float64(info.Size())/float64(n)), fmt.Sprintf("%.2f B", float64(garbage)/float64(n)))
}

// timeUpdatesBesideSave times a goroutine that updates as fast as it can, first alone and then
// during a save. The extra heap is what is live once the last entry has been written.
func timeUpdatesBesideSave(r *run, path string, n int) {
	c := filledLogins(n)
	keys := measure.Keys(func(int) string { return measure.UUID(rand.IntN(n)) }, 0, min(n, 1_000_000))
	update := func(l *measure.Latencies, i int) {
		start := measure.Now()
		c.Update(keys[i%len(keys)], func(v login, _ bool) (login, dict.Op) { v.Requests++; return v, dict.Store })
		l.Add(measure.Now() - start)
	}
	before := measure.Heap()
	row := func(state string, l *measure.Latencies) {
		heaps := []string{fmt.Sprintf("%d MiB", c.MemoryUsage()>>20), fmt.Sprintf("%+d MiB", (measure.Heap()-before)>>20)}
		r.row(append(append([]string{count(n), state}, latencyCells(l)...), heaps...)...)
	}

	idle, saving := new(measure.Latencies), new(measure.Latencies)
	for i := range keys {
		update(idle, i)
	}
	row("idle", idle)

	snapshot := c.Snapshot() // WriteTo would take one too, but release it before the heap is measured.
	defer snapshot.Release()
	var done atomic.Bool
	go func() {
		check(dict.SaveFile(path, snapshot) == nil, "cannot save the dict")
		done.Store(true)
	}()
	for i := 0; i == 0 || !done.Load(); i++ {
		update(saving, i)
	}
	row("saving", saving)
	runtime.KeepAlive(keys)
	runtime.KeepAlive(c)
}
