package keyspace_test

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/dict/dict/cache"
)

// This file holds the model's calls that bring older data: loads and ReadFrom. Other calls are made
// while they are under way, and none of those may be undone.

// A watch notes which keys the test has stored or removed since it began.
type watch struct {
	keys map[string]bool
	any  bool // There was a Clear or a DeleteFunc.
}

func (w *watch) has(key string) bool { return w.any || w.keys[key] }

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

// meddle makes a few calls, about half of them on the given key.
func (m *model) meddle(key string) {
	m.check()
	for range m.choose(4) {
		switch choice := m.choose(100); {
		case choice == 99:
			m.clear()
		case choice == 98:
			m.deleteFunc()
		case choice%2 == 0:
			keySteps[m.choose(len(keySteps))].run(m, key)
		default:
			keySteps[m.choose(len(keySteps))].run(m, m.key())
		}
		m.check()
	}
}

var errLoad = errors.New("the load has failed")

func (m *model) getOrLoad(key string) {
	v, fails := m.value(), m.choose(5) == 4
	e, present := m.live(key)
	m.expectRead(key, e.value, present, true)
	w := m.beginWatch()
	loaded, err := m.cache.GetOrLoad(context.Background(), key, func(context.Context, string) (stored, error) {
		m.stats.Loads++
		m.meddle(key)
		if w.has(key) && len(m.watches) < 3 {
			m.getOrLoad(key) // This would hang if it waited for the void load.
			m.check()
		}
		if fails {
			m.stats.LoadErrors++
			return v.stored(), errLoad
		}
		return v.stored(), nil
	})
	m.endWatch()

	switch got := loaded.take(); {
	case present:
		require.True(m.t, err == nil && got == e.value)
	case fails:
		require.True(m.t, errors.Is(err, errLoad) && got == value{})
	case w.has(key):
		require.True(m.t, err == nil && got == v)
		m.peekAndTTL(key)
	default:
		require.True(m.t, err == nil && got == v)
		if _, isStored := m.cache.Peek(key); !isStored {
			err = cache.ErrTooLarge
		}
		m.noteStore(key, entry{v, m.deadlineAfter(m.ttl)}, err)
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
	w, before, awaited := m.beginWatch(), m.allLive(), map[string]entry{}
	for key, e := range m.file.entries {
		if !e.deadline.IsZero() && m.now.Before(m.file.date) {
			e.deadline = m.now.Add(e.deadline.Sub(m.file.date))
		}
		if !m.hasExpired(e) {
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
	m.departures = nil
	for _, key := range slices.Sorted(maps.Keys(awaited)) {
		if _, isKnown := m.entries[key]; !isKnown {
			if v, found := take(m.cache.Peek(key)); found {
				m.entries[key] = arrive(key, v)
				m.peekAndTTL(key)
			}
		}
	}
}
