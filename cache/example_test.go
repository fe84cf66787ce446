package cache_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
)

func Example() {
	type Session struct {
		User  string
		Roles []string
	}
	sessions := cache.New(cache.Options[string, Session]{MaxBytes: 64 << 20, TTL: time.Hour})

	if err := sessions.Set("f3a9", Session{User: "ada", Roles: []string{"admin"}}); err != nil {
		log.Fatal(err) // The only error is cache.ErrTooLarge.
	}
	fmt.Println(sessions.Get("f3a9"))

	sessions.Delete("f3a9")
	_, found := sessions.Get("f3a9")
	fmt.Println(found)
	// Output:
	// {ada [admin]} true
	// false
}

func ExampleCache_GetOrLoad() {
	names := cache.New(cache.Options[int, string]{MaxLen: 10_000, TTL: time.Minute})
	readName := func(_ context.Context, id int) (string, error) {
		fmt.Println("asking the database for user", id)
		return "Ada", nil
	}

	for range 2 {
		fmt.Println(names.GetOrLoad(context.Background(), 42, readName))
	}
	// Output:
	// asking the database for user 42
	// Ada <nil>
	// Ada <nil>
}

// Update keeps the deadline of an entry, so this counts the requests in the hour after the first.
func ExampleCache_Update() {
	requests := cache.New(cache.Options[string, int]{MaxLen: 100_000, TTL: time.Hour})
	allow := func(client string) (allowed bool) {
		err := requests.Update(client, func(count int, _ bool) (int, dict.Op) {
			allowed = count < 2
			return count + 1, dict.Store
		})
		return allowed && err == nil
	}

	fmt.Println(allow("ada"), allow("ada"), allow("ada"), allow("bob"))
	// Output: true true false true
}

// A service saves its cache before it stops, and loads it when it starts again.
func Example_warmRestart() {
	dir, err := os.MkdirTemp("", "cache")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "prices.dict")
	options := cache.Options[string, int]{MaxBytes: 64 << 20, TTL: time.Hour}

	before := cache.New(options)
	_ = before.Set("tea", 250) // An entry this small always fits.
	if err := dict.SaveFile(path, before); err != nil {
		log.Print(err)
	}

	after := cache.New(options)
	if err := dict.LoadFile(path, after); err != nil {
		log.Print("starting cold: ", err)
	}
	fmt.Println(after.Get("tea"))
	// Output: 250 true
}
