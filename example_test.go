package dict_test

import (
	"encoding/json"
	"fmt"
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
