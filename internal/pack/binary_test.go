package pack_test

import (
	"errors"
	"fmt"
	"maps"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/testutil"
)

// A parcel is a value with a part that only its binary methods can pack.
type parcel struct {
	n     int
	label label
}

type label struct {
	text string
	read func() string // UnmarshalBinary sets this to a closure that keeps its receiver.
}

// The next call of each binary method of a label runs the function here, if there is one.
var onMarshal, onUnmarshal func() error

func runOnce(fn *func() error) error {
	run := *fn
	if run == nil {
		return nil
	}
	*fn = nil
	return run()
}

func (l *label) MarshalBinary() ([]byte, error) { return []byte(l.text), runOnce(&onMarshal) }

func (l *label) UnmarshalBinary(data []byte) error {
	l.text = string(data)
	l.read = func() string { return l.text }
	return runOnce(&onUnmarshal)
}

func parcelOf(n int) parcel { return parcel{n, label{text: strconv.Itoa(n)}} }

type (
	parcels    = testutil.Common[string, parcel]
	parcelDict = dict.Dict[string, parcel]
)

const presentKey, absentKey = "7", "absent"

// addParcels stores parcels from 0 up to n, each under the text of its label.
func addParcels(d parcels, n int) {
	for i := range n {
		d.Add(strconv.Itoa(i), parcelOf(i))
	}
}

// inEachParcelState runs test on packed dicts of both types and in several states. The test must
// leave the entries as they are, the tables whole, and no lock held.
func inEachParcelState(t *testing.T, test func(t *testing.T, d parcels)) {
	t.Helper()
	for _, form := range []string{"Dict", "Concurrent"} {
		for _, state := range []string{"at rest", "under a snapshot", "in mid-rehash"} {
			t.Run(form+" "+state, func(t *testing.T) {
				const n = 600
				var d parcels = dict.NewPacked[string, parcel]()
				if form == "Concurrent" {
					d = dict.NewConcurrentPacked[string, parcel]()
				}
				addParcels(d, n)
				for _, e := range enginesOf(d) {
					e.RunSteps(n)
				}
				switch state {
				case "under a snapshot":
					s := d.Snapshot()
					defer s.Release()
					defer func() { assert.Equal(t, parcelTexts(n), textsOf(s.All())) }()
				case "in mid-rehash":
					require.NoError(t, d.Expand(20*n))
					require.GreaterOrEqual(t, d.Stats().RehashIndex, 0)
				}

				test(t, d)
				requireUnlocked(t, d)
				assert.Equal(t, n, d.Len())
				assert.Equal(t, parcelTexts(n), textsOf(d.All()))
				for _, e := range enginesOf(d) {
					require.NoError(t, engine.Check(e))
				}
			})
		}
	}
}

func enginesOf(d parcels) []*engine.Engine {
	if plain, ok := d.(*parcelDict); ok {
		return []*engine.Engine{testutil.EngineOf(plain)}
	}
	return testutil.SetOf(d.(*dict.Concurrent[string, parcel])).Engines()
}

// requireUnlocked takes a snapshot, which needs the write lock of every shard.
func requireUnlocked(t *testing.T, d parcels) {
	t.Helper()
	done := make(chan struct{})
	go func() {
		defer close(done)
		d.Snapshot().Release()
	}()
	select {
	case <-done:
	case <-time.After(testutil.Patience):
		require.Fail(t, "a lock is still held")
	}
	for _, e := range enginesOf(d) {
		require.False(t, e.Pauses().Any(), "a pause was left behind")
	}
}

func textsOf(all func(func(string, parcel) bool)) map[string]string {
	texts := map[string]string{}
	for key, p := range all {
		texts[key] = fmt.Sprint(p.n, " ", p.label.text)
	}
	return texts
}

// parcelTexts returns what textsOf should find after addParcels.
func parcelTexts(n int) map[string]string {
	texts := map[string]string{}
	for i := range n {
		texts[strconv.Itoa(i)] = fmt.Sprint(i, " ", i)
	}
	return texts
}

// parcelStores returns the calls that have to pack a value, by name.
func parcelStores(d parcels) map[string]func() {
	val := parcelOf(-1)
	stores := map[string]func(){
		"Add":       func() { d.Add(absentKey, val) },
		"AddOrFind": func() { d.AddOrFind(absentKey, val) },
	}
	for _, key := range []string{presentKey, absentKey} {
		stores["Replace "+key] = func() { d.Replace(key, val) }
		stores["Update "+key] = func() { d.Update(key, func(parcel, bool) (parcel, dict.Op) { return val, dict.Store }) }
		stores["Insert "+key] = func() { d.Insert(maps.All(map[string]parcel{key: val})) }
	}
	if plain, ok := d.(*parcelDict); ok {
		stores["Clone"] = func() { plain.Clone() }
	}
	return stores
}

// failures has the two ways in which a binary method can fail.
var failures = []func() error{
	func() error { return errors.New("out of ink") },
	func() error { panic("out of ink") },
}

func TestAFailingMarshalBinaryLeavesTheDictUnchanged(t *testing.T) {
	inEachParcelState(t, func(t *testing.T, d parcels) {
		for name, store := range testutil.InOrder(parcelStores(d)) {
			t.Run(name, func(t *testing.T) {
				for _, onMarshal = range failures {
					testutil.AssertMisuse(t, store, "MarshalBinary of", "out of ink")
				}
			})
		}
	})
}

func TestAFailingUnmarshalBinaryLeavesNoLockHeld(t *testing.T) {
	inEachParcelState(t, func(t *testing.T, d parcels) {
		goOn := func(string, parcel) bool { return true }
		reads := map[string]func(){
			"Find":        func() { d.Find(presentKey) },
			"Get":         func() { d.Get(presentKey) },
			"FindBytes":   func() { dict.FindBytes(d, []byte(presentKey)) },
			"AddOrFind":   func() { d.AddOrFind(presentKey, parcel{}) },
			"Update":      func() { d.Update(presentKey, func(p parcel, _ bool) (parcel, dict.Op) { return p, dict.Remove }) },
			"Unlink":      func() { d.Unlink(presentKey) },
			"DeleteFunc":  func() { d.DeleteFunc(goOn) },
			"All":         func() { d.All()(goOn) },
			"Values":      func() { d.Values()(func(parcel) bool { return true }) },
			"Scan":        func() { d.Scan(0, 10, func(string, parcel) {}) },
			"RandomEntry": func() { d.RandomEntry() },
			"Sample":      func() { d.Sample(3)(goOn) },
			"MarshalJSON": func() { _, _ = d.MarshalJSON() },
			"Snapshot": func() {
				s := d.Snapshot()
				defer s.Release()
				s.All()(goOn)
			},
		}
		if plain, ok := d.(*parcelDict); ok {
			reads["FindMany"] = func() { plain.FindMany([]string{presentKey}, make([]parcel, 1), nil) }
			reads["Clone"] = func() { plain.Clone() }
		}
		for name, read := range testutil.InOrder(reads) {
			t.Run(name, func(t *testing.T) {
				for _, onUnmarshal = range failures {
					testutil.AssertMisuse(t, read, "UnmarshalBinary of", "out of ink")
				}
			})
		}
	})
}

// meddlings has changes that a binary method might make to a dict of 100 parcels.
var meddlings = map[string]func(d *parcelDict){
	"Delete":  func(d *parcelDict) { d.Delete(presentKey) },
	"Replace": func(d *parcelDict) { d.Replace(presentKey, parcelOf(700)) },
	"Add":     func(d *parcelDict) { d.Add(absentKey, parcelOf(700)) },
	"grow":    func(d *parcelDict) { addParcels(d, 500) },
	"Clear":   func(d *parcelDict) { d.Clear() },
	"refill":  func(d *parcelDict) { d.Clear(); addParcels(d, 50) },
}

func hundredParcels() *parcelDict {
	d := dict.NewPacked[string, parcel]()
	addParcels(d, 100)
	testutil.FinishRehash(d)
	return d
}

// withEachMeddling runs test once for each meddling, which the next call of a binary method makes.
// Afterwards the dict must be whole, and show no other change.
func withEachMeddling(t *testing.T, method *func() error, test func(t *testing.T, d *parcelDict)) {
	t.Helper()
	for name, meddle := range testutil.InOrder(meddlings) {
		t.Run(name, func(t *testing.T) {
			d, want := hundredParcels(), hundredParcels()
			meddle(want)
			*method = func() error { meddle(d); return nil } //nolint:unparam // The type is that of a method that can fail.
			test(t, d)
			require.NoError(t, testutil.Check(d))
			assert.Equal(t, textsOf(want.All()), textsOf(d.All()))
		})
	}
}

func TestAMarshalBinaryThatChangesItsDictIsCaught(t *testing.T) {
	for name := range parcelStores(hundredParcels()) {
		t.Run(name, func(t *testing.T) {
			withEachMeddling(t, &onMarshal, func(t *testing.T, d *parcelDict) {
				testutil.AssertMisuse(t, parcelStores(d)[name], "by a hook")
			})
		})
	}
}

func TestAnUnmarshalBinaryThatChangesItsDictIsCaughtInAWrite(t *testing.T) {
	for name, write := range testutil.InOrder(map[string]func(d *parcelDict){
		"Unlink": func(d *parcelDict) { d.Unlink(presentKey) },
		"Update": func(d *parcelDict) {
			d.Update(presentKey, func(parcel, bool) (parcel, dict.Op) { return parcelOf(-1), dict.Store })
		},
		"Clone": func(d *parcelDict) { d.Clone() },
	}) {
		t.Run(name, func(t *testing.T) {
			withEachMeddling(t, &onUnmarshal, func(t *testing.T, d *parcelDict) {
				testutil.AssertMisuse(t, func() { write(d) }, "by a hook")
			})
		})
	}
}

func TestAnUnmarshalBinaryThatChangesItsDictDoesNotMisleadARead(t *testing.T) {
	t.Run("FindMany", func(t *testing.T) {
		withEachMeddling(t, &onUnmarshal, func(t *testing.T, d *parcelDict) {
			vals := []parcel{{}, {}, parcelOf(-1), {}}
			assert.Equal(t, 3, d.FindMany([]string{"1", presentKey, absentKey, "99"}, vals, nil))
			for i, want := range []string{"1", presentKey, "", "99"} {
				assert.Equal(t, want, vals[i].label.text)
			}
		})
	})
	t.Run("All", func(t *testing.T) {
		withEachMeddling(t, &onUnmarshal, func(t *testing.T, d *parcelDict) {
			for key, p := range d.All() {
				assert.True(t, p.label.text == key || p.n == 700, "key %s has %v", key, p)
			}
		})
	})
}

func TestAReceiverThatUnmarshalBinaryKeepsStaysValid(t *testing.T) {
	inEachParcelState(t, func(t *testing.T, d parcels) {
		var kept []func() string
		for i := range d.Len() {
			kept = append(kept, d.Get(strconv.Itoa(i)).label.read)
		}
		runtime.GC()
		textsOf(d.All()) // These reads would overwrite a receiver that was used again.
		for i, read := range kept {
			require.Equal(t, strconv.Itoa(i), read())
		}
	})
}

// A keepsake lets its MarshalBinary hand out a closure that keeps the receiver.
type keepsake struct {
	n    int
	keep func(read func() int)
}

func (k *keepsake) MarshalBinary() ([]byte, error) {
	k.keep(func() int { return k.n })
	return nil, nil
}

func (*keepsake) UnmarshalBinary([]byte) error { return nil }

func TestAReceiverThatMarshalBinaryKeepsStaysValid(t *testing.T) {
	for _, d := range []testutil.Common[int, keepsake]{dict.NewPacked[int, keepsake](), dict.NewConcurrentPacked[int, keepsake]()} {
		var kept []func() int
		for n := range 100 {
			d.Replace(n%50, keepsake{n, func(read func() int) { kept = append(kept, read) }})
		}
		runtime.GC()
		require.Len(t, kept, 100)
		for n, read := range kept {
			require.Equal(t, n, read())
		}
	}
}
