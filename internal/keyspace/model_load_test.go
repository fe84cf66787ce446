package keyspace_test

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"runtime"
	"slices"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict/cache"
)

// This file holds the model's three ways of loading. A reload is held back until the call that has started it
// has returned and further calls have been made, so a run still repeats from its seed.

var errLoad = errors.New("the load has failed")

// A plan says what one call of a loader is going to do.
type plan struct {
	keys          []string         // those that it must be given
	values        map[string]value // It leaves out the other keys.
	ttl           time.Duration
	fails, panics bool
}

func (m *model) newPlan(keys []string, ttl time.Duration, isBatch bool) *plan {
	p := &plan{keys: keys, values: map[string]value{}, ttl: ttl, fails: m.choose(5) == 4}
	for _, key := range keys {
		if !isBatch || m.choose(4) > 0 {
			p.values[key] = m.value()
		}
	}
	return p
}

func (p *plan) carryOut() (map[string]stored, error) {
	if p.panics {
		panic("in a reload")
	}
	loaded := map[string]stored{"unasked": {}}
	for key, v := range p.values {
		loaded[key] = v.stored()
	}
	if p.fails {
		return loaded, errLoad
	}
	return loaded, nil
}

// load calls GetOrLoad, GetOrLoadFor, or GetOrLoadMany with a few more keys.
func (m *model) load(key string) {
	way, keys, ttl := m.choose(3), []string{key}, cmp.Or(m.ttl, cache.Forever)
	switch way {
	case 1:
		ttl = []time.Duration{m.someTTL(), 0}[m.choose(5)/4]
	case 2:
		for range m.choose(5) * (1 - min(len(m.watches), 1)) { // Within a load, another key might be one of its own.
			keys = append(keys, m.key())
		}
	}
	want, missing, toReload := m.lookUp(keys)
	own, reload := m.newPlan(missing, ttl, way == 2), m.newPlan(toReload, ttl, way == 2)
	reload.panics = m.choose(10) == 9

	w, reloads := m.beginWatch(), m.space.Reloads()
	entered, release := make(chan struct{}), make(chan struct{})
	if len(toReload) == 0 {
		close(entered)
	} else {
		m.stats.Loads++
	}
	got, err := m.callLoading(way, keys, ttl, func(asked []string) (map[string]stored, error) {
		if slices.Equal(asked, reload.keys) {
			close(entered)
			<-release
			return reload.carryOut()
		}
		assert.Equal(m.t, own.keys, asked)
		<-entered
		m.stats.Loads++
		m.meddleWithLoad(w, asked[0])
		return own.carryOut()
	})
	<-entered

	if len(missing) > 0 && own.fails {
		require.ErrorIs(m.t, err, errLoad)
	} else {
		require.NoError(m.t, err)
		maps.Copy(want, own.values)
	}
	require.True(m.t, maps.Equal(want, got))
	m.noteLoad(own, w)

	if len(toReload) > 0 {
		m.meddleWithLoad(w, toReload[0])
		close(release)
		for m.space.Reloads() > reloads {
			runtime.Gosched()
		}
		m.noteReload(reload, w)
	}
	m.endWatch()
}

// lookUp says what a call that loads must find for some keys, and counts that.
func (m *model) lookUp(keys []string) (found map[string]value, missing, toReload []string) {
	found = map[string]value{}
	for i, key := range keys {
		switch e, isThere := m.entries[key]; {
		case slices.Contains(keys[:i], key):
		case !isThere || m.isGone(e):
			missing = append(missing, key)
			m.stats.Misses++
		default:
			found[key] = e.value
			m.stats.Hits++
			if m.hasExpired(e) {
				m.stats.StaleHits++
			}
			if m.hasExpired(e) && !m.now.Before(m.paused[key]) {
				toReload = append(toReload, key)
			}
		}
	}
	return found, missing, toReload
}

func (m *model) callLoading(way int, keys []string, ttl time.Duration, load func([]string) (map[string]stored, error)) (map[string]value, error) {
	ctx, found := context.Background(), map[string]stored{}
	var err error
	switch way {
	case 0:
		found[keys[0]], err = m.cache.GetOrLoad(ctx, keys[0], func(_ context.Context, key string) (stored, error) {
			loaded, err := load([]string{key})
			return loaded[key], err
		})
	case 1:
		found[keys[0]], err = m.cache.GetOrLoadFor(ctx, keys[0], func(_ context.Context, key string) (stored, time.Duration, error) {
			loaded, err := load([]string{key})
			return loaded[key], ttl, err
		})
	default:
		found, err = cache.GetOrLoadMany(ctx, m.cache, keys, func(_ context.Context, missing []string) (map[string]stored, error) { return load(missing) })
	}
	values := map[string]value{}
	for key, s := range found {
		if v := s.take(); v != (value{}) || err == nil {
			values[key] = v
		}
	}
	return values, err
}

// meddleWithLoad makes other calls while a key is being loaded.
func (m *model) meddleWithLoad(w *watch, key string) {
	m.meddle(key)
	if w.has(key) && len(m.watches) < 3 {
		m.load(key) // This would hang if it waited for the void load.
		m.check()
	}
}

// noteLoad follows the end of a load. Each result must have been stored, unless the test has had a say about its key.
func (m *model) noteLoad(p *plan, w *watch) {
	if len(p.keys) > 0 && p.fails {
		m.stats.LoadErrors++
		return
	}
	for _, key := range p.keys {
		if w.has(key) {
			continue
		}
		m.noteRemoval(key)
		switch v, isLoaded := p.values[key]; {
		case !isLoaded || p.ttl <= 0:
		case m.isTooLarge(key, v):
			m.stats.Rejections++
		default:
			m.entries[key] = entry{v, m.deadlineAfter(p.ttl)}
			m.added += packedSize(key, v)
		}
	}
	m.isBatch = len(p.keys) > 1
	m.isBulk = m.isBulk || m.isBatch
	m.check()
	for _, key := range p.keys {
		m.peekAndTTL(key)
	}
}

func (m *model) noteReload(p *plan, w *watch) {
	if !p.fails && !p.panics {
		m.noteLoad(p, w)
		return
	}
	m.stats.LoadErrors++
	for _, key := range p.keys {
		switch {
		case w.has(key):
		case p.panics:
			m.noteRemoval(key)
		default:
			m.paused[key] = m.now.Add(time.Second)
		}
	}
}
