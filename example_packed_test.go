package dict_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"sync"
	"time"

	"github.com/dict/dict"
)

// A visitor used to be shared by pointer, in a map[netip.Addr]*visitor, and had a mutex.
type visitor struct {
	Requests int
	LastSeen time.Time
	Paths    []string
}

// A map of pointers to structs with a mutex becomes a packed Concurrent of the structs themselves.
// The function given to Update takes the place of the code that held the mutex.
func ExampleNewConcurrentPacked() {
	visitors := dict.NewConcurrentPacked[netip.Addr, visitor]()
	visit := func(from netip.Addr, path string, now time.Time) {
		visitors.Update(from, func(v visitor, found bool) (visitor, dict.Op) {
			if !found {
				v.Paths = []string{path}
			}
			v.Requests++
			v.LastSeen = now
			return v, dict.Store
		})
	}

	client, noon := netip.MustParseAddr("192.0.2.1"), time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	var requests sync.WaitGroup
	for range 100 {
		requests.Add(1)
		go func() {
			defer requests.Done()
			visit(client, "/", noon)
		}()
	}
	requests.Wait()
	fmt.Println(visitors.Get(client))
	// Output: {100 2030-01-01 12:00:00 +0000 UTC [/]}
}

// A setting holds a string or a float64. Its methods say how to turn that into bytes and
// back, as they must for an interface with methods. The first byte tells the two types apart.
type setting struct{ value any }

func (s setting) MarshalBinary() ([]byte, error) {
	switch value := s.value.(type) {
	case string:
		return append([]byte{'s'}, value...), nil
	case float64:
		return binary.BigEndian.AppendUint64([]byte{'f'}, math.Float64bits(value)), nil
	}
	return nil, fmt.Errorf("a setting cannot hold a %T", s.value)
}

func (s *setting) UnmarshalBinary(data []byte) error {
	switch {
	case len(data) > 0 && data[0] == 's':
		s.value = string(data[1:])
	case len(data) == 9 && data[0] == 'f':
		s.value = math.Float64frombits(binary.BigEndian.Uint64(data[1:]))
	default:
		return errors.New("these bytes are not a setting")
	}
	return nil
}

// A value that holds an interface can be packed through a wrapper with binary methods. The fields
// around the wrapper are packed as usual.
func ExampleNewPacked_interface() {
	type option struct {
		Setting setting
		Changes int
	}
	options := dict.NewPacked[string, option]()
	options.Replace("theme", option{setting{"dark"}, 1})
	options.Replace("zoom", option{setting{1.5}, 4})
	fmt.Println(options.Get("theme").Setting.value, options.Get("zoom").Setting.value)
	// Output: dark 1.5
}
