package dict_test

import (
	"encoding/json"
	"fmt"
	"hash/maphash"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/dict/dict"
)

func ExampleNewPacked() {
	type session struct {
		User    string
		Expires int64
	}
	sessions := dict.NewPacked[[]byte, session]()
	buffer := []byte("token-1")
	sessions.Replace(buffer, session{"ada", 1700000000})
	copy(buffer, "token-2") // the dict has its own copy

	fmt.Println(sessions.Find([]byte("token-1")))
	fmt.Println(sessions.Find(buffer))
	// Output:
	// {ada 1700000000} true
	// { 0} false
}

func Example() {
	ports := dict.New[string, int]()
	ports.Replace("http", 80)
	ports.Replace("ssh", 22)
	ports.Add("http", 8080) // present, so nothing changes

	port, found := ports.Find("http")
	fmt.Println(port, found)
	ports.Delete("ssh")
	fmt.Println(ports)
	// Output:
	// 80 true
	// map[http:80]
}

func ExampleCollect() {
	d := dict.Collect(maps.All(map[string]int{"b": 2, "a": 1}))
	fmt.Println(slices.Sorted(d.Keys()))
	fmt.Println(maps.Collect(d.All())) // and back
	// Output:
	// [a b]
	// map[a:1 b:2]
}

// Readers that share a lock use Get, Contains or Peek. Find is a write.
func ExampleDict_Get() {
	var (
		lock  sync.RWMutex
		cache dict.Dict[string, string]
	)
	lock.Lock()
	cache.Replace("greeting", "hello")
	lock.Unlock()

	lock.RLock()
	defer lock.RUnlock()
	fmt.Println(cache.Get("greeting"), cache.Contains("farewell"))
	// Output: hello false
}

func ExampleDict_Equal() {
	a, b := squares(3), dict.NewPacked[int, int]()
	b.Insert(a.All())
	fmt.Println(a.Equal(b), a.Equal(squares(4)))
	// Output: true false
}

// A key that is built for one lookup can stay on the stack.
func ExampleFindBytes() {
	quotas := dict.New[string, int]()
	quotas.Replace("acme/eu", 500)

	tenant, region := "acme", "eu"
	key := append(append(append(make([]byte, 0, 64), tenant...), '/'), region...)
	fmt.Println(dict.FindBytes(quotas, key))
	// Output: 500 true
}

type routeHasher struct{}

func (routeHasher) Equal(a, b []int) bool { return slices.Equal(a, b) }

func (routeHasher) Hash(h *maphash.Hash, stops []int) {
	for _, stop := range stops {
		maphash.WriteComparable(h, stop)
	}
}

// A slice can be a key.
func ExampleHasherType() {
	minutes := dict.NewWithType(dict.HasherType[[]int, int](routeHasher{}))
	minutes.Replace([]int{4, 8, 15}, 23)
	fmt.Println(minutes.Find([]int{4, 8, 15}))
	// Output: 23 true
}

// In a packed dict, MemoryUsage counts the keys and the values too. To hold it to a limit, use package cache.
func ExampleDict_MemoryUsage() {
	pages := dict.NewPacked[int, string]()
	for i := range 1000 {
		pages.Replace(i, strings.Repeat("x", 100))
	}
	full := pages.MemoryUsage()
	pages.Clear()
	fmt.Println(full > 1000*100, pages.MemoryUsage() == 0)
	// Output: true true
}

func ExampleDict_DeleteFunc() {
	expiries := squares(5)
	const now = 5
	fmt.Println(expiries.DeleteFunc(func(_, expiry int) bool { return expiry < now }), expiries)
	// Output: 3 map[3:9 4:16]
}

// This is the CompareAndSwap of sync.Map.
func ExampleConcurrent_Update() {
	states := dict.NewConcurrent[string, string]()
	states.Replace("job", "queued")
	swap := func(key, from, to string) (swapped bool) {
		states.Update(key, func(state string, found bool) (string, dict.Op) {
			swapped = found && state == from
			if swapped {
				return to, dict.Store
			}
			return "", dict.Keep
		})
		return swapped
	}
	fmt.Println(swap("job", "queued", "running"), swap("job", "queued", "running"))
	// Output: true false
}

// The result says added, where that of sync.Map's LoadOrStore says loaded.
func ExampleConcurrent_AddOrFind() {
	owners := dict.NewConcurrent[string, string]()
	fmt.Println(owners.AddOrFind("lease", "first"))
	fmt.Println(owners.AddOrFind("lease", "second"))
	// Output:
	// first true
	// first false
}

func ExampleDict_Update() {
	counts := dict.New[string, int]()
	for _, word := range strings.Fields("to be or not to be") {
		counts.Update(word, func(n int, _ bool) (int, dict.Op) { return n + 1, dict.Store })
	}
	fmt.Println(counts)
	// Output: map[be:2 not:1 or:1 to:2]
}

func ExampleDict_All() {
	d := squares(5)
	for n, square := range d.All() {
		if square%2 == 1 {
			d.Delete(n)
		}
	}
	fmt.Println(d)
	// Output: map[0:0 2:4 4:16]
}

func ExampleDict_Scan() {
	d, seen := squares(1000), 0
	for cursor := uint64(0); ; {
		cursor = d.Scan(cursor, 100, func(n, _ int) {
			if n >= 0 {
				seen++
			}
		})
		if cursor == 0 {
			break
		}
		for range 200 { // the table grows between the calls
			d.Add(-d.Len(), 0)
		}
	}
	fmt.Println(seen)
	// Output: 1000
}

func ExampleDict_Sample() {
	lastUsed := squares(1000)
	for lastUsed.Len() > 900 { // evict the oldest of five
		victim, oldest := 0, -1
		for key, used := range lastUsed.Sample(5) {
			if oldest < 0 || used < oldest {
				victim, oldest = key, used
			}
		}
		lastUsed.Delete(victim)
	}
	fmt.Println(lastUsed.Len())
	// Output: 900
}

func ExampleDict_FindMany() {
	vals, found := make([]int, 3), make([]bool, 3)
	hits := squares(10).FindMany([]int{3, 42, 9}, vals, found)
	fmt.Println(hits, vals, found)
	// Output: 2 [9 0 81] [true false true]
}

func ExampleDict_Rehash() {
	d := squares(1000)
	if err := d.Expand(100_000); err != nil {
		panic(err)
	}
	fmt.Println(d.IsRehashing())
	for more := true; more; {
		more = d.Rehash(100)
	}
	fmt.Println(d.IsRehashing())
	// Output:
	// true
	// false
}

func ExampleDict_Snapshot() {
	d := squares(4)
	snapshot := d.Snapshot()
	sum := make(chan int)
	go func() { // needs no lock
		defer snapshot.Release()
		total := 0
		for _, square := range snapshot.All() {
			total += square
		}
		sum <- total
	}()
	d.Clear()
	fmt.Println(<-sum, d.Len())
	// Output: 14 0
}

func ExampleDict_UnmarshalJSON() {
	var d dict.Dict[string, int]
	if err := json.Unmarshal([]byte(`{"b": 2, "a": 1}`), &d); err != nil {
		panic(err)
	}
	text, err := json.Marshal(&d)
	fmt.Println(string(text), err)
	// Output: {"a":1,"b":2} <nil>
}

func ExampleNewWithType() {
	hooks := dict.NoCaseType[int]()
	hooks.ValDestroy = func(fd int) { fmt.Println("closing", fd) }
	files := dict.NewWithType(hooks)

	files.Replace("README", 3)
	files.Replace("readme", 4)
	name, fd, _ := files.Unlink("ReadMe") // the caller owns it now
	fmt.Println(name, fd)
	// Output:
	// closing 3
	// README 4
}

func ExampleConcurrent() {
	var hits dict.Concurrent[string, int]
	var wg sync.WaitGroup
	for range 8 {
		wg.Add(1)
		go func() {
			defer wg.Done()
			hits.Update("/", func(n int, _ bool) (int, dict.Op) { return n + 1, dict.Store })
		}()
	}
	wg.Wait()
	fmt.Println(&hits)
	// Output: map[/:8]
}

func squares(n int) *dict.Dict[int, int] {
	d := dict.New[int, int]()
	for i := range n {
		d.Add(i, i*i)
	}
	return d
}
