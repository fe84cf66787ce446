//go:build race

package dict

import (
	"os"
	"os/exec"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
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
	calls := map[string]func(d *Dict[string, int]){
		"Find":        func(d *Dict[string, int]) { d.Find("a") },
		"FindBytes":   func(d *Dict[string, int]) { FindBytes(d, []byte("a")) },
		"FindMany":    func(d *Dict[string, int]) { d.FindMany([]string{"a"}, make([]int, 1), nil) },
		"Add":         func(d *Dict[string, int]) { d.Add("a", 1) },
		"Delete":      func(d *Dict[string, int]) { d.Delete("absent") },
		"Update":      func(d *Dict[string, int]) { d.Update("a", func(int, bool) (int, Op) { return 0, Keep }) },
		"RandomEntry": func(d *Dict[string, int]) { d.RandomEntry() },
		"Sample":      func(d *Dict[string, int]) { d.Sample(1)(func(string, int) bool { return true }) },
		"Rehash":      func(d *Dict[string, int]) { d.Rehash(1) },
	}
	for form, d := range map[string]*Dict[string, int]{"plain": New[string, int](), "packed": NewPacked[string, int]()} {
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
	inEachState(t, func(t *testing.T, d *Dict[int, int]) {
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
