package dump_test

import (
	"bytes"
	"io"
	"maps"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// saveWaitFor runs fn on another goroutine, and fails the test if that is stuck.
func saveWaitFor(t *testing.T, fn func()) {
	t.Helper()
	done := make(chan struct{})
	go func() {
		defer close(done)
		fn()
	}()
	select {
	case <-done:
	case <-time.After(testutil.Patience):
		require.FailNow(t, "another goroutine cannot use the dict")
	}
}

// saveConcurrentForms returns an empty Concurrent of each form.
func saveConcurrentForms() map[string]savedDict[string, string] {
	forms := saveFormsOfStrings[string]()
	maps.DeleteFunc(forms, func(name string, _ savedDict[string, string]) bool { return !strings.HasSuffix(name, "Concurrent") })
	return forms
}

func TestSaveHoldsNoLockWhileItWrites(t *testing.T) {
	entries := savedTexts(2000) // These are enough to reach every shard.
	for name, c := range testutil.InOrder(saveConcurrentForms()) {
		var buffer bytes.Buffer
		writes := 0
		_, err := saveFill(c, entries).WriteTo(testutil.WriterFunc(func(p []byte) (int, error) {
			writes++
			saveWaitFor(t, func() {
				if writes == 2 {
					c.Clear()
				}
				for key := range entries {
					// A value of the same length could be overwritten in place.
					c.Replace(key, strings.Repeat("?", len(c.Get(key))))
					c.Replace("new "+key, "")
				}
				c.Snapshot().Release()
			})
			return buffer.Write(p)
		}))
		require.NoError(t, err)
		assert.Greater(t, writes, 2)

		loaded := dict.New[string, string]()
		saveLoad(t, loaded, buffer.Bytes())
		saveRequireTexts(t, entries, loaded, name)
	}
}

func TestSaveLoadHoldsNoLockWhileItReads(t *testing.T) {
	entries := savedTexts(2000)
	data := testutil.Save(t, saveFill(dict.New[string, string](), entries))
	for name, c := range testutil.InOrder(saveConcurrentForms()) {
		loadedSoFar := 0
		pause := saveReaderFunc(func([]byte) (int, error) {
			saveWaitFor(t, func() {
				loadedSoFar = c.Len()
				for key := range entries {
					c.Replace("other "+key, c.Get(key))
					c.Delete("other " + key)
				}
				c.Snapshot().Release()
			})
			return 0, io.EOF // The next reader takes over.
		})
		half := len(data) / 2
		_, err := c.ReadFrom(io.MultiReader(bytes.NewReader(data[:half]), pause, bytes.NewReader(data[half:])))
		require.NoError(t, err)
		assert.Positive(t, loadedSoFar, name)
		assert.Less(t, loadedSoFar, len(entries), name)
		saveRequireTexts(t, entries, c, name)
	}
}

func TestSaveShowsOneInstant(t *testing.T) {
	const keys, saves = 300, 10
	for name, c := range testutil.InOrder(saveConcurrentForms()) {
		// The writer gives the keys the number of its round, in order. So at any instant the first
		// keys have one number, and the others have the number before it.
		var stop atomic.Bool
		writeRound := func(round int) {
			for key := range keys {
				c.Replace(strconv.Itoa(key), strconv.Itoa(round))
			}
		}
		writeRound(0)
		var files [][]byte
		testutil.Parallel(2, func(id int) {
			for round := 1; id == 0 && !stop.Load(); round++ {
				writeRound(round)
			}
			defer stop.Store(true)
			for id == 1 && len(files) < saves {
				data, err := c.GobEncode()
				assert.NoError(t, err)
				files = append(files, data)
			}
		})

		for _, data := range files {
			loaded := dict.New[string, string]()
			saveLoad(t, loaded, data)
			rounds := make([]int, keys)
			for key := range rounds {
				round, err := strconv.Atoi(loaded.Get(strconv.Itoa(key)))
				require.NoError(t, err, name)
				rounds[key] = round
			}
			require.IsNonIncreasing(t, rounds, name)
			require.LessOrEqual(t, rounds[0]-rounds[keys-1], 1, name)
		}
	}
}

func TestSaveLoadsAndWritersShareAConcurrent(t *testing.T) {
	entries := savedTexts(1500)
	data := testutil.Save(t, saveFill(dict.New[string, string](), entries))
	for name, c := range testutil.InOrder(saveConcurrentForms()) {
		testutil.Parallel(4, func(id int) {
			switch id {
			case 0:
				for key := range entries {
					c.Replace("other "+key, c.Get(key))
					assert.True(t, c.Delete("other "+key))
				}
			case 1:
				_, err := c.WriteTo(io.Discard)
				assert.NoError(t, err)
			default:
				assert.NoError(t, c.GobDecode(data))
			}
		})
		saveRequireTexts(t, entries, c, name)
	}
}

func TestSaveUnderAReadLock(t *testing.T) {
	packed := dict.NewPacked[int, savedTree]()
	for i := 0; i < 500 || !packed.IsRehashing(); i++ {
		packed.Add(i, savedTree{Rows: [][]int16{{int16(i)}}})
	}
	growing := testutil.Growing(500)
	wantPacked, wantGrowing := testutil.Save(t, packed), testutil.Save(t, growing)

	var lock sync.RWMutex
	testutil.Parallel(4, func(int) {
		lock.RLock()
		defer lock.RUnlock()
		gotPacked, err := packed.GobEncode()
		assert.NoError(t, err)
		gotGrowing, err := growing.GobEncode()
		assert.NoError(t, err)
		assert.True(t, bytes.Equal(wantPacked, gotPacked) && bytes.Equal(wantGrowing, gotGrowing))
		for key := range growing.Keys() {
			_, found := growing.Peek(key)
			assert.True(t, found)
		}
	})
	assert.True(t, packed.IsRehashing() && growing.IsRehashing())
}

func TestSaveLetsGoAfterAFailure(t *testing.T) {
	for name, w := range testutil.InOrder(map[string]testutil.WriterFunc{
		"an error": func([]byte) (int, error) { return 0, errSaveFailed },
		"a panic":  func([]byte) (int, error) { panic(errSaveFailed) },
	}) {
		save := func(from io.WriterTo) {
			var err error
			cause := testutil.Recovered(func() { _, err = from.WriteTo(w) })
			assert.True(t, cause != nil || err != nil, name)
		}

		// A snapshot that is still held would delay the Destroy hook.
		destroyed := 0
		c := dict.NewConcurrentWithType(dict.DictType[string, string]{ValDestroy: func(string) { destroyed++ }})
		save(saveFill(c, savedTexts(1000)))
		c.Delete("1")
		assert.Equal(t, 1, destroyed, name)

		// A pause that was not ended would stop the rehash.
		d := testutil.Growing(15000)
		save(d)
		d.Rehash(d.Cap())
		assert.False(t, d.IsRehashing(), name)
	}
}

func TestSaveToAWriterThatChangesTheDict(t *testing.T) {
	entries := savedTexts(2000)
	for name, test := range testutil.InOrder(map[string]struct {
		change func(d *dict.Dict[string, string])
		stays  func(key string) bool // These keys are there all the time, so they must be saved.
	}{
		"insert": {
			func(d *dict.Dict[string, string]) {
				for i := range 10 * len(entries) {
					d.Add("new "+strconv.Itoa(i), "")
				}
			},
			func(string) bool { return true },
		},
		"overwrite": {
			func(d *dict.Dict[string, string]) {
				for key, value := range entries {
					d.Replace(key, "")
					d.Replace(key, value)
				}
			},
			func(string) bool { return true },
		},
		"delete": {
			func(d *dict.Dict[string, string]) {
				d.DeleteFunc(func(key, _ string) bool { return !strings.HasSuffix(key, "00") })
				d.Resize()
			},
			func(key string) bool { return strings.HasSuffix(key, "00") },
		},
		"clear": {(*dict.Dict[string, string]).Clear, func(string) bool { return false }},
		"clear and fill": {
			func(d *dict.Dict[string, string]) {
				d.Clear()
				saveFill(d, entries)
			},
			func(string) bool { return false },
		},
	}) {
		for _, d := range []*dict.Dict[string, string]{dict.New[string, string](), dict.NewPacked[string, string]()} {
			var buffer bytes.Buffer
			_, err := saveFill(d, entries).WriteTo(testutil.WriterFunc(func(p []byte) (int, error) {
				if buffer.Len() == 0 {
					test.change(d)
				}
				return buffer.Write(p)
			}))
			require.NoError(t, err, name)
			require.NoError(t, testutil.Check(d), name)

			loaded := dict.New[string, string]()
			saveLoad(t, loaded, buffer.Bytes())
			for key, value := range loaded.All() {
				require.Equal(t, entries[key], value, name)
			}
			for key := range entries {
				require.True(t, loaded.Contains(key) || !test.stays(key), "%s: key %s is lost", name, key)
			}
		}
	}
}

func TestSaveToAWriterThatReleasesTheSnapshot(t *testing.T) {
	snapshot := saveFill(dict.NewPacked[string, string](), savedTexts(2000)).Snapshot()
	testutil.AssertMisuse(t, func() {
		_, _ = snapshot.WriteTo(testutil.WriterFunc(func(p []byte) (int, error) {
			snapshot.Release()
			return len(p), nil
		}))
	}, "call Release last")
}
