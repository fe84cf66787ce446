package cache_test

import (
	"context"
	"encoding/json"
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
		log.Fatal(err) // The usual error is cache.ErrTooLarge.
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

// The loader says how long each answer lasts, so "not found" can be cached for a shorter time.
func ExampleCache_GetOrLoadFor() {
	type Profile struct {
		Name   string
		Exists bool
	}
	profiles := cache.New(cache.Options[int, Profile]{MaxBytes: 64 << 20, Stale: time.Hour, LoadTimeout: time.Second})
	readProfile := func(_ context.Context, id int) (Profile, time.Duration, error) {
		fmt.Println("asking the database for user", id)
		if id != 42 {
			return Profile{}, 10 * time.Minute, nil
		}
		return Profile{"Ada", true}, time.Hour, nil
	}

	for range 2 {
		profile, err := profiles.GetOrLoadFor(context.Background(), 7, readProfile)
		fmt.Println(profile.Exists, err)
	}
	// Output:
	// asking the database for user 7
	// false <nil>
	// false <nil>
}

func ExampleGetOrLoadMany() {
	prices := cache.New(cache.Options[string, int]{MaxLen: 10_000, TTL: time.Minute})
	readPrices := func(_ context.Context, missing []string) (map[string]int, error) {
		fmt.Println("asking the database for", missing)
		return map[string]int{"tea": 250, "milk": 90}, nil
	}

	fmt.Println(cache.GetOrLoadMany(context.Background(), prices, []string{"tea"}, readPrices))
	fmt.Println(cache.GetOrLoadMany(context.Background(), prices, []string{"tea", "milk", "gold"}, readPrices))
	// Output:
	// asking the database for [tea]
	// map[tea:250] <nil>
	// asking the database for [milk gold]
	// map[milk:90 tea:250] <nil>
}

// With a codec, the value may have any type. Here it is a pointer to a type that contains itself.
func Example_codec() {
	type Menu struct {
		Title string
		Items []*Menu
	}
	menus := cache.New(cache.Options[string, *Menu]{
		MaxBytes: 64 << 20,
		Marshal:  func(_ []byte, menu *Menu) ([]byte, error) { return json.Marshal(menu) },
		Unmarshal: func(data []byte) (menu *Menu, err error) {
			err = json.Unmarshal(data, &menu)
			return menu, err
		},
	})

	if err := menus.Set("main", &Menu{"File", []*Menu{{Title: "Open"}}}); err != nil {
		log.Fatal(err)
	}
	menu, _ := menus.Get("main")
	fmt.Println(menu.Title, menu.Items[0].Title)
	// Output: File Open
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
