package dict_test

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/dict/dict"
)

type login struct {
	User  string
	Since time.Time
}

// runService loads the logins, calls serve, and saves them every minute and at the end.
func runService(path string, serve func(*dict.Concurrent[string, login])) error {
	logins := dict.NewConcurrentPacked[string, login]()
	switch err := dict.LoadFile(path, logins); {
	case err == nil, errors.Is(err, fs.ErrNotExist):
		// The first run has no file yet.
	case errors.Is(err, dict.ErrCorrupt):
		log.Print(err) // The entries before the damage are right, so go on with those.
	default:
		return err // The file may be whole, as after ErrIncompatible, and a save would replace it.
	}

	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for ticks := time.Tick(time.Minute); ; {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
				if err := dict.SaveFile(path, logins); err != nil {
					log.Print(err) // The old file is still whole, and the next tick tries again.
				}
			}
		}
	}()

	serve(logins)

	// Wait for the timer's save, if one is under way, so that it cannot replace the last one.
	stop()
	<-stopped
	return dict.SaveFile(path, logins)
}

// A service loads its dict at the start, and saves it on a timer and at shutdown.
func ExampleSaveFile() {
	folder, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(folder) }()

	for _, user := range []string{"ada", "grace"} {
		err := runService(filepath.Join(folder, "logins.dict"), func(logins *dict.Concurrent[string, login]) {
			fmt.Println("logins at the start:", logins.Len())
			logins.Replace("token of "+user, login{user, time.Now()})
		})
		if err != nil {
			fmt.Println(err)
		}
	}
	// Output:
	// logins at the start: 0
	// logins at the start: 1
}

// gzipped compresses what a dict saves, and decompresses what it loads.
type gzipped struct {
	dict interface {
		io.WriterTo
		io.ReaderFrom
	}
}

func (g gzipped) WriteTo(w io.Writer) (int64, error) {
	compressor := gzip.NewWriter(w)
	n, err := g.dict.WriteTo(compressor)
	return n, errors.Join(err, compressor.Close())
}

func (g gzipped) ReadFrom(r io.Reader) (int64, error) {
	decompressor, err := gzip.NewReader(r)
	if err != nil {
		return 0, err
	}
	n, err := g.dict.ReadFrom(decompressor)
	if err == nil {
		_, err = io.Copy(io.Discard, decompressor) // Gzip has a trailer, which must be read too.
	}
	return n, err
}

// Wrapping the stream adds compression.
func ExampleSaveFile_gzip() {
	folder, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(folder) }()
	path := filepath.Join(folder, "ports.dict.gz")

	saved, loaded := dict.New[string, int](), dict.NewPacked[string, int]()
	saved.Replace("ssh", 22)
	fmt.Println(dict.SaveFile(path, gzipped{saved}))
	fmt.Println(dict.LoadFile(path, gzipped{loaded}))
	fmt.Println(loaded)
	// Output:
	// <nil>
	// <nil>
	// map[ssh:22]
}
