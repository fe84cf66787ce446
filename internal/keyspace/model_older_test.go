package keyspace_test

import (
	"bytes"
	"maps"
	"slices"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/dict/dict/cache"
)

// This file holds the model's ReadFrom, and what that shares with loads. Both bring older data. Other calls
// are made while they are under way, and none of those may be undone.

// A watch notes which keys the test has stored or removed since it began.
type watch struct {
	keys      map[string]bool
	any       bool                    // There was a Clear or a DeleteFunc, or for a file a DeleteKeys.
	matches   []func(key string) bool // the functions given to DeleteKeys
	isForFile bool
}

func (w *watch) has(key string) bool {
	return w.any || w.keys[key] || slices.ContainsFunc(w.matches, func(matches func(string) bool) bool { return matches(key) })
}

func (m *model) beginWatch() *watch {
	w := &watch{keys: map[string]bool{}}
	m.watches = append(m.watches, w)
	return w
}

func (m *model) endWatch() { m.watches = m.watches[:len(m.watches)-1] }

func (m *model) noteRemovalOfAny() {
	for _, w := range m.watches {
		w.any = true
	}
}

func (m *model) noteRemovalOfKeys(matches func(key string) bool) {
	for _, w := range m.watches {
		w.any, w.matches = w.any || w.isForFile, append(w.matches, matches)
	}
}

// meddle makes a few calls, about half of them on the given key.
func (m *model) meddle(key string) {
	m.check()
	for range m.choose(4) {
		switch choice := m.choose(100); {
		case choice == 99:
			m.clear()
		case choice == 98:
			m.deleteFunc()
		case choice >= 95:
			m.deleteKeys()
		case choice%2 == 0:
			keySteps[m.choose(len(keySteps))].run(m, key)
		default:
			keySteps[m.choose(len(keySteps))].run(m, m.key())
		}
		m.check()
	}
}

type savedFile struct {
	data    []byte
	entries map[string]entry
	date    time.Time
}

// A busyReader makes calls on the cache while that is loading a file.
type busyReader struct {
	*bytes.Reader
	meanwhile func()
}

func (r busyReader) Read(p []byte) (int, error) {
	r.meanwhile()
	return r.Reader.Read(p)
}

// readFrom loads the last file that was saved. Each of its entries must arrive, unless it has expired,
// or the test has a say about its key.
func (m *model) readFrom(string) {
	if m.file.data == nil {
		return
	}
	w, before, awaited := m.beginWatch(), m.allKept(), map[string]entry{}
	w.isForFile = true
	for key, e := range m.file.entries {
		if !e.deadline.IsZero() && m.now.Before(m.file.date) {
			e.deadline = m.now.Add(e.deadline.Sub(m.file.date))
		}
		if !m.isGone(e) {
			awaited[key] = e
		}
	}
	arrive := func(key string, v value) entry {
		e, isAwaited := awaited[key]
		old, wasLive := before[key]
		// The same file may have brought the old value, and may then bring it again.
		require.True(m.t, isAwaited && e.value == v && !w.has(key) && (!wasLive || old == v), "key %s has come from the file", key)
		delete(awaited, key)
		return e
	}

	_, err := m.cache.ReadFrom(busyReader{bytes.NewReader(m.file.data), func() {
		m.noteArrivals(awaited, arrive)
		m.meddle(m.key())
	}})
	require.NoError(m.t, err)
	m.noteArrivals(awaited, arrive)
	m.endWatch()
	for key := range awaited {
		_, wasLive := before[key]
		require.True(m.t, wasLive || w.has(key), "key %s has not come from the file", key)
	}
}

// noteArrivals brings the model up to date with what a file has added, and with what has left for that.
func (m *model) noteArrivals(awaited map[string]entry, arrive func(string, value) entry) {
	m.isBulk = true
	for _, d := range m.departures {
		if e, found := m.entries[d.key]; found && e.value == d.value {
			delete(m.entries, d.key)
		} else {
			arrive(d.key, d.value)
		}
		if d.cause == cache.Expired {
			m.stats.Expirations++
		} else {
			m.stats.Evictions++
		}
	}
	m.departures, m.stats.Rejections = nil, m.cache.Stats().Rejections
	for _, key := range slices.Sorted(maps.Keys(awaited)) {
		if _, isKnown := m.entries[key]; !isKnown {
			var s stored
			if m.space.PeekStale(unsafe.Pointer(&key), unsafe.Pointer(&s)) {
				m.entries[key] = arrive(key, s.take())
				m.peekAndTTL(key)
			}
		}
	}
}
