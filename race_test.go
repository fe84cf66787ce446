//go:build race

package dict_test

import (
	"os"
	"os/exec"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
	"github.com/dict/dict/internal/testutil"
)

// underReadLock has two goroutines call read, as the readers of a cache would.
func underReadLock(read func()) {
	var lock sync.RWMutex
	var wg sync.WaitGroup
	for range 2 {
		wg.Add(1)
		go func() {
			defer wg.Done()
			lock.RLock()
			defer lock.RUnlock()
			read()
		}()
	}
	wg.Wait()
}

// A race fails the test that it is in, so each runs in a process of its own.
func TestTheRaceDetectorSeesEveryCallThatMayStep(t *testing.T) {
	calls := map[string]func(d *dict.Dict[string, int]){
		"Find":        func(d *dict.Dict[string, int]) { d.Find("a") },
		"FindBytes":   func(d *dict.Dict[string, int]) { dict.FindBytes(d, []byte("a")) },
		"FindMany":    func(d *dict.Dict[string, int]) { d.FindMany([]string{"a"}, make([]int, 1), nil) },
		"Add":         func(d *dict.Dict[string, int]) { d.Add("a", 1) },
		"Delete":      func(d *dict.Dict[string, int]) { d.Delete("absent") },
		"Update":      func(d *dict.Dict[string, int]) { d.Update("a", func(int, bool) (int, dict.Op) { return 0, dict.Keep }) },
		"RandomEntry": func(d *dict.Dict[string, int]) { d.RandomEntry() },
		"Sample":      func(d *dict.Dict[string, int]) { d.Sample(1)(func(string, int) bool { return true }) },
		"Rehash":      func(d *dict.Dict[string, int]) { d.Rehash(1) },
	}
	for form, d := range map[string]*dict.Dict[string, int]{"plain": dict.New[string, int](), "packed": dict.NewPacked[string, int]()} {
		d.Add("a", 1)
		for name, call := range calls {
			t.Run(form+name, func(t *testing.T) {
				if os.Getenv("DICT_RACE_CHILD") != "" {
					underReadLock(func() { call(d) })
					return
				}
				child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
				child.Env = append(os.Environ(), "DICT_RACE_CHILD=1", "GORACE=atexit_sleep_ms=0")
				out, err := child.CombinedOutput()
				require.Error(t, err)
				assert.Contains(t, string(out), "DATA RACE")
			})
		}
	}
}

func TestTheCallsThatOnlyReadDoNotRace(t *testing.T) {
	testutil.InEachState(t, func(t *testing.T, d *dict.Dict[int, int]) {
		underReadLock(func() {
			assert.Equal(t, 3, d.Get(3))
			assert.True(t, d.Contains(3))
			assert.True(t, d.Equal(d.Clone()))
			assert.NotEmpty(t, d.String())
			_, err := d.MarshalJSON()
			assert.NoError(t, err)
			_, err = d.MarshalYAML()
			assert.NoError(t, err)
		})
	})
}
