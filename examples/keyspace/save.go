package main

import (
	"bufio"
	"encoding/gob"
	"errors"
	"fmt"
	"io"

	"github.com/dict/dict"
)

// An Image is a read-only snapshot of a DB. Any goroutine may use it while the DB goes on
// serving requests. It does the job for which Redis forks a child process.
type Image struct {
	values    *dict.Snapshot[string, string]
	deadlines *dict.Snapshot[string, int64]
}

// An item is one key in a saved image. The file holds the number of keys, and then an item for
// each.
type item struct {
	Key, Value string
	Deadline   int64 // 0 for none
}

// Image returns the DB as it is now, without copying it. Release it when done.
func (db *DB) Image() Image { return Image{db.values.Snapshot(), db.deadlines.Snapshot()} }

// Release frees the memory that only the image still uses. The image must not be used
// afterwards.
func (im Image) Release() {
	im.values.Release()
	im.deadlines.Release()
}

// Save writes the image to w.
func (im Image) Save(w io.Writer) error {
	buffered := bufio.NewWriter(w)
	out := gob.NewEncoder(buffered)
	err := out.Encode(im.values.Len())
	for key, value := range im.values.All() {
		if err != nil {
			break
		}
		deadline, _ := im.deadlines.Find(key)
		err = out.Encode(item{key, value, deadline})
	}
	return errors.Join(err, buffered.Flush())
}

// Load adds the keys that Save wrote. After an error, some may have been added.
func (db *DB) Load(r io.Reader) error {
	in, n := gob.NewDecoder(r), 0
	if err := in.Decode(&n); err != nil {
		return fmt.Errorf("reading the number of keys: %w", err)
	}
	if n > db.limit-db.Len() {
		return fmt.Errorf("%d more keys exceed the limit of %d", n, db.limit)
	}
	for i := range n {
		var it item
		if err := in.Decode(&it); err != nil {
			return fmt.Errorf("reading key %d of %d: %w", i+1, n, err)
		}
		db.Set(it.Key, it.Value, 0)
		if it.Deadline != 0 {
			db.deadlines.Replace(it.Key, it.Deadline)
		}
	}
	return nil
}

// Matches reports whether db has the same keys, values and deadlines as the image.
func (im Image) Matches(db *DB) bool {
	for key, want := range im.values.All() {
		got, found := db.values.Peek(key)
		wantDeadline, _ := im.deadlines.Find(key)
		if deadline, _ := db.deadlines.Peek(key); !found || got != want || deadline != wantDeadline {
			return false
		}
	}
	return db.Len() == im.values.Len()
}
