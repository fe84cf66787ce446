package cache_test

import (
	"bytes"
	"flag"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

func restore(t *testing.T, into io.ReaderFrom, file []byte) {
	t.Helper()
	n, err := into.ReadFrom(bytes.NewReader(file))
	require.NoError(t, err)
	require.EqualValues(t, len(file), n)
}

// sample returns a cache with an entry of each kind. Its clock stands at one second after the epoch.
func sample(t *testing.T) *textCache {
	c, clock := newTimed(options{})
	require.NoError(t, c.Set(0, "for good"))
	require.NoError(t, c.SetFor(1, "expired", time.Second))
	require.NoError(t, c.SetFor(2, "for a minute", time.Minute))
	require.NoError(t, c.SetFor(3, "in frequent use", time.Hour))
	c.Get(3)
	clock.move(time.Second)
	return c
}

// checkSample loads a saved sample a minute after the epoch.
func checkSample(t *testing.T, file []byte) {
	var gone register
	c, clock := newTimed(options{MaxLen: 20, TTL: time.Second, OnEvict: gone.note})
	clock.move(time.Minute)
	restore(t, c, file)
	assert.Equal(t, map[int]string{0: "for good", 3: "in frequent use"}, maps.Collect(c.All()))
	assert.Equal(t, 2, c.Len())
	assert.Empty(t, gone.list)
	assert.Equal(t, cache.Forever, timeLeft(c, 0))
	assert.Equal(t, 59*time.Minute, timeLeft(c, 3))

	fill(t, c, 100, 200, "a scan")
	assert.Empty(t, valueOf(c, 0))
	assert.NotEmpty(t, valueOf(c, 3))
}

func TestASaveKeepsDeadlinesAndFrequentUse(t *testing.T) { checkSample(t, testutil.Save(t, sample(t))) }

var writeGolden = flag.Bool("write-golden", false, "write testdata/sample.dict if it is missing")

// Users have files like this one, so it must never be replaced.
func TestAFileOfTheFirstVersionStillLoads(t *testing.T) {
	const path = "testdata/sample.dict"
	if _, err := os.Stat(path); err != nil && *writeGolden {
		require.NoError(t, os.WriteFile(path, testutil.Save(t, sample(t)), 0o644))
	}
	file, err := os.ReadFile(path)
	require.NoError(t, err)
	checkSample(t, file)
}

func TestADictLoadsTheEntriesOfASavedCacheThatHaveNotExpired(t *testing.T) {
	saved, want := time.Now().Add(-time.Hour), map[int]string{}
	c := cache.New(options{Now: func() time.Time { return saved }})
	for key := range 300 {
		require.NoError(t, c.SetFor(key, text(key%2), []time.Duration{time.Minute, year, cache.Forever}[key%3]))
		if key%3 != 0 {
			want[key] = text(key % 2)
		}
	}
	for _, d := range []*dict.Dict[int, string]{dict.New[int, string](), dict.NewPacked[int, string]()} {
		restore(t, d, testutil.Save(t, c))
		assert.Equal(t, want, maps.Collect(d.All()))
	}
}

func TestACacheLoadsASavedDictBesideItsOwnEntries(t *testing.T) {
	d := dict.New[int, string]()
	d.Add(1, "saved")
	d.Add(2, "saved")
	for ttl, want := range testutil.InOrder(map[time.Duration]time.Duration{0: cache.Forever, time.Hour: time.Hour}) {
		c, _ := newTimed(options{TTL: ttl})
		fill(t, c, 0, 2, "own")
		restore(t, c, testutil.Save(t, d))
		assert.Equal(t, map[int]string{0: "own", 1: "own", 2: "saved"}, maps.Collect(c.All()))
		assert.Equal(t, want, timeLeft(c, 2))
	}
}

func TestStructValuesAreSaved(t *testing.T) {
	from, into := cache.New(cache.Options[int, profile]{}), cache.New(cache.Options[int, profile]{SipHash: true})
	for key := range 300 {
		require.NoError(t, from.Set(key, profileOf(key)))
	}
	restore(t, into, testutil.Save(t, from))
	assert.Equal(t, maps.Collect(from.All()), maps.Collect(into.All()))
}

func TestDeadlinesAreSavedAtAnyDate(t *testing.T) {
	for _, date := range []time.Time{{}, time.Unix(-60, 0), time.Unix(0, 0), epoch, epoch.AddDate(7000, 0, 0)} {
		for _, ttl := range []time.Duration{time.Minute, 290 * year} {
			o := options{Now: func() time.Time { return date }}
			from, into := cache.New(o), cache.New(o)
			require.NoError(t, from.SetFor(0, "a", ttl))
			restore(t, into, testutil.Save(t, from))
			early := ttl - timeLeft(into, 0)
			assert.True(t, 0 <= early && early <= time.Millisecond, "%v from %v ends %v early", ttl, date, early)
		}
	}
}

func TestAnEntryNeverGetsMoreTimeThanItHadWhenItWasSaved(t *testing.T) {
	from, _ := newTimed(options{TTL: time.Hour})
	fill(t, from, 0, 1, "a")
	c, clock := newTimed(options{})
	clock.move(-25 * year)
	restoreWhile(t, c, testutil.Save(t, from), func() { clock.move(time.Minute) })
	assert.Equal(t, 59*time.Minute, timeLeft(c, 0))
}

func TestReadFromStaysWithinTheLimits(t *testing.T) {
	const n = 3000
	from := cache.New(options{})
	fill(t, from, 0, n-1, text(100))
	fill(t, from, n-1, n, text(20*kib))
	file := testutil.Save(t, from)
	for _, o := range []options{{MaxLen: 100}, {MaxBytes: 64 * kib}} {
		var gone register
		o.OnEvict = gone.note
		c := cache.New(o)
		restore(t, c, file)
		if o.MaxLen > 0 {
			assert.Equal(t, o.MaxLen, c.Len())
		} else {
			assert.LessOrEqual(t, c.MemoryUsage(), o.MaxBytes)
		}
		assert.Equal(t, n, c.Len()+len(gone.list))
	}
}

func TestErrorsOfSavingAndLoading(t *testing.T) {
	c := sample(t)
	_, err := c.WriteTo(testutil.WriterFunc(func([]byte) (int, error) { return 0, errDown }))
	require.ErrorIs(t, err, errDown)

	file := testutil.Save(t, c)
	_, err = cache.New(cache.Options[string, int]{}).ReadFrom(bytes.NewReader(file))
	require.ErrorIs(t, err, dict.ErrIncompatible)
	file[len(file)/2] ^= 1
	_, err = cache.New(options{}).ReadFrom(bytes.NewReader(file))
	require.ErrorIs(t, err, dict.ErrCorrupt)
}

func TestChangesDuringASaveAreNotInTheFile(t *testing.T) {
	const n = 3000
	for name, change := range testutil.InOrder(map[string]func(c *textCache, key int){
		"Touch":        func(c *textCache, key int) { c.Touch(key, time.Minute) },
		"Set":          func(c *textCache, key int) { _ = c.SetFor(key, text(200), time.Minute) },
		"Set the same": func(c *textCache, key int) { _ = c.SetFor(key, valueOf(c, key), time.Minute) },
		"Delete":       func(c *textCache, key int) { c.Delete(key) },
		"evict":        func(c *textCache, key int) { _ = c.Set(n+key, text(1000)) },
		"Clear":        func(c *textCache, key int) { c.Clear(); _ = c.Set(key, "new") },
	}) {
		c, _ := newTimed(options{MaxBytes: 2 * mib, TTL: time.Hour})
		for key := range n {
			fill(t, c, key, key+1, strconv.Itoa(key)+text(100))
		}
		want := maps.Collect(c.All())
		var file bytes.Buffer
		_, err := c.WriteTo(testutil.WriterFunc(func(p []byte) (int, error) {
			for key := 0; key < n && file.Len() == 0; key++ {
				change(c, key)
			}
			return file.Write(p)
		}))
		require.NoError(t, err)
		assert.LessOrEqual(t, c.MemoryUsage(), 2*mib, name)
		assert.NotEqual(t, time.Hour, timeLeft(c, 0), "%s has changed the cache", name)

		loaded, _ := newTimed(options{})
		restore(t, loaded, file.Bytes())
		require.True(t, maps.Equal(want, maps.Collect(loaded.All())), name)
		for key := range n {
			require.Equal(t, time.Hour, timeLeft(loaded, key), name)
		}
	}
}

func TestASaveIsOfOneInstantWhileOthersWrite(t *testing.T) {
	const n = 500
	c := cache.New(cache.Options[int, int]{})
	for key := range n {
		require.NoError(t, c.Set(key, 0))
	}
	var stop atomic.Bool
	files := make([]bytes.Buffer, 20)
	testutil.Parallel(3, func(id int) {
		switch id {
		case 0: // This goroutine numbers the keys in order, round after round.
			for i := n; !stop.Load(); i++ {
				_ = c.Set(i%n, i/n)
			}
		case 1:
			for random := rand.New(rand.NewPCG(1, 1)); !stop.Load(); {
				c.Touch(random.IntN(n), time.Hour)
				c.Get(random.IntN(n))
			}
		default:
			defer stop.Store(true)
			for i := range files {
				_, err := c.WriteTo(&files[i])
				assert.NoError(t, err)
			}
		}
	})
	for i := range files {
		loaded := cache.New(cache.Options[int, int]{})
		restore(t, loaded, files[i].Bytes())
		require.Equal(t, n, loaded.Len())
		require.LessOrEqual(t, valueOf(loaded, 0)-valueOf(loaded, n-1), 1)
		for key := 1; key < n; key++ {
			require.LessOrEqual(t, valueOf(loaded, key), valueOf(loaded, key-1))
		}
	}
}
