// Package dict is a hash map and a cache for Go services that cannot afford a pause.
//
// What stalls a service with a large map is the garbage collector, which follows a pointer for
// every string. A packed dict keeps its keys and values where the collector does not look. No dict
// ever resizes all at once, and each gives its memory back as it shrinks.
//
//   - Pick cache.New, from [github.com/dict/dict/cache], if entries expire or must fit a limit.
//   - Pick [NewPacked] for many strings, or structs with strings and times, that must all stay.
//   - Pick [New] for values that are shared by pointer, or entries that hold no string or pointer at all.
//   - Pick [NewConcurrentPacked] or [NewConcurrent] to share a dict between goroutines.
//   - Pick [NewWithType] for keys that == cannot compare, or values to close.
//   - Keep the built-in map if it is small or short-lived.
//
// The design is that of Redis's dictionary. A [Dict] keeps two chained tables, and each write or
// Find moves one bucket from the old to the new.
//
//	d := dict.New[string, int]()
//	d.Replace("a", 1)    // m["a"] = 1
//	n, ok := d.Find("a") // n, ok := m["a"]
//	d.Delete("a")        // delete(m, "a")
//
// A loop ranges over [Dict.All]. A *Dict prints like a map and encodes like one in JSON and
// YAML, and a nil *Dict behaves as a nil map.
//
// It also has what the built-in map lacks: a cursor that survives resizing
// ([Dict.Scan]), fair random picks ([Dict.RandomEntry]), keys with their own hash
// and hooks for ownership ([DictType]), and copies that cost no pause
// ([Dict.Snapshot]).
//
// [SaveFile] and [LoadFile] carry a dict across a restart, even if its struct has changed.
// A [Concurrent] goes on serving while it is saved.
//
// # Costs
//
// A lookup hashes the key and searches one bucket, in O(1) on average. A rehash
// step happens only while [Dict.IsRehashing]. It moves one bucket, of about seven
// entries, and may allocate a page for each. Under a Hash hook that gives many keys
// the same result, both take time in proportion to those keys. An insert into a bucket
// that has become far too full runs up to 100 more steps. The file docs/bounds.md has each
// bound with its exceptions.
//
// The load factor is [Dict.Len] divided by [Dict.Cap]. By default the table doubles
// at 1 and shrinks below 0.1; see [ResizePolicy].
//
// # Goroutines
//
// A Dict is not safe for concurrent use, and [Dict.Find] writes, since it runs a
// rehash step. Under a read lock use [Dict.Get], [Dict.Contains] or [Dict.Peek].
// [Concurrent] does the locking for you, and a [Snapshot] needs none.
//
// # Keys
//
// Without hooks, keys behave as in the built-in map. A NaN can be added again and
// again, is never found, and leaves only by [Dict.DeleteFunc] or [Dict.Clear]. All
// NaNs share one chain, so many with equal values are slow to remove, and one call of
// Scan reports them all. An interface that holds an unhashable value panics.
// Unlike in a map, an overwrite keeps the stored key.
//
// The default hash is seeded at random and made for speed. Where an attacker chooses
// the keys, use SipHash: [StringType], [NoCaseType] or [BytesType].
//
// # Misuse
//
// Misuse gets an error or a panic that starts with "dict:" and names the cure. A nil
// function and an unhashable key get the runtime's own panic, as with a map.
package dict

//go:generate go run ./internal/gen
