package dict

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/dict/dict/internal/dump"
	"github.com/dict/dict/internal/safefile"
)

// ErrCorrupt means that the input is not a saved dict, or is cut short or damaged. The entries
// before the damage have been loaded, and the message says how many.
var ErrCorrupt = dump.ErrCorrupt

// ErrIncompatible means that the input is a whole saved dict, but one of other types or of a newer
// format. The message names the field.
var ErrIncompatible = dump.ErrIncompatible

// WriteTo saves the entries to w, in the format that docs/format.md describes, and returns how many
// bytes it wrote. It costs O(Len), and needs a buffer of about 64 KiB plus the largest entry. It
// only reads, so it may be called under a read lock. To go on writing meanwhile, save a [Snapshot].
//
// It works for the types that [NewPacked] accepts, whether or not the dict is packed, and also if V
// is a pointer or a map. For a type that it cannot save it writes nothing, and returns an error that
// names the field. It also fails for a value that could not be loaded again. An error from w or from
// MarshalBinary is returned wrapped.
//
// A type with MarshalBinary and UnmarshalBinary methods of its own is saved by those. Any other struct
// is saved with all its fields, even the unexported ones.
//
//go:noinline
func (d *Dict[K, V]) WriteTo(w io.Writer) (int64, error) { return d.source().writeTo(w) }

// ReadFrom reads one saved dict from r, and not a byte more. It returns how many bytes it read. It
// stores the entries by [Dict.Replace], beside those that are there, once a checksum has verified
// them. Any form of dict loads what any other has saved. Of a saved cache, it loads the entries that
// have not expired.
//
// The types may have changed since. Fields are matched by name: one that was not saved is zero, and
// one that has gone is skipped. If a new field could take the data of one that has gone, it needs a tag:
// dict:"was=OldName" carries the data over, and dict:"new" leaves it behind. Integers and floats
// convert between sizes, strings to and from byte slices, and T to and from *T. A key must keep all its
// fields.
//
// Any other change, or a number that does not fit, gives [ErrIncompatible]. Damage gives
// [ErrCorrupt], and an error from r is returned wrapped. After any error, the entries that were
// stored before it stay. The table may have grown for more, and shrinks by [Dict.Resize] or a removal.
//
//go:noinline
func (d *Dict[K, V]) ReadFrom(r io.Reader) (int64, error) { return d.loader().readFrom(r) }

// GobEncode returns the bytes that [Dict.WriteTo] writes, so that encoding/gob can encode a *Dict.
//
//go:noinline
func (d *Dict[K, V]) GobEncode() ([]byte, error) { return d.source().bytes() }

// GobDecode loads the bytes of one saved dict as [Dict.ReadFrom] does, so that encoding/gob can
// decode a *Dict. Gob fills a nil field with a plain dict, so make a packed or hooked one first.
//
//go:noinline
func (d *Dict[K, V]) GobDecode(data []byte) error { return d.loader().readBytes(data) }

// WriteTo saves the entries as they are at one moment, and returns how many bytes it wrote. It
// takes a [Snapshot] and holds no lock while it writes to w, so other goroutines go on using the
// dict. [Dict.WriteTo] says which types can be saved.
func (c *Concurrent[K, V]) WriteTo(w io.Writer) (int64, error) { return c.source().writeTo(w) }

// ReadFrom reads one saved dict from r, and stores its entries by [Concurrent.Replace]. Other
// goroutines see them arrive one by one, and a loaded entry overwrites one that they have stored.
// [Dict.ReadFrom] has the errors, and the rules for types that have changed.
func (c *Concurrent[K, V]) ReadFrom(r io.Reader) (int64, error) { return c.loader().readFrom(r) }

// GobEncode returns the bytes that [Concurrent.WriteTo] writes, so that encoding/gob can encode a
// *Concurrent.
func (c *Concurrent[K, V]) GobEncode() ([]byte, error) { return c.source().bytes() }

// GobDecode loads the bytes of one saved dict as [Concurrent.ReadFrom] does, so that encoding/gob
// can decode a *Concurrent.
func (c *Concurrent[K, V]) GobDecode(data []byte) error { return c.loader().readBytes(data) }

// WriteTo saves the entries of the snapshot to w, and returns how many bytes it wrote. Any
// goroutine may call it while the dict changes. [Dict.WriteTo] says which types can be saved.
//
//go:noinline
func (s *Snapshot[K, V]) WriteTo(w io.Writer) (int64, error) { return s.source().writeTo(w) }

// GobEncode returns the bytes that [Snapshot.WriteTo] writes. Decode them into a *Dict or a
// *Concurrent.
//
//go:noinline
func (s *Snapshot[K, V]) GobEncode() ([]byte, error) { return s.source().bytes() }

// SaveFile replaces the file at path with what from writes. After a crash, a full disk or a panic
// in from, the file is the whole old one or the whole new one.
//
// It writes a temporary file in the same folder, syncs it, renames it, and syncs the folder. A save
// that fails removes its temporary file, and the next save removes those of processes that were
// killed. If path is a symbolic link, the file that it leads to is replaced.
//
// A new file has mode 0600. An existing one keeps its mode, owner and group, and on Linux its ACL. If
// the process has no right to keep the group, the group loses what others may not do.
//
// If two calls of one process for the same file overlap, the file ends up with what the later call has
// written, whichever ends first.
func SaveFile(path string, from io.WriterTo) error {
	err := safefile.Write(path, func(w io.Writer) error {
		_, err := from.WriteTo(w)
		return err
	})
	if err != nil {
		return fmt.Errorf("dict: saving %s: %w", path, err)
	}
	return nil
}

// LoadFile opens the file at path and passes it to into.ReadFrom. If there is no such file, the error
// satisfies errors.Is(err, fs.ErrNotExist). Bytes that ReadFrom leaves unread give [ErrCorrupt].
func LoadFile(path string, into io.ReaderFrom) error {
	f, err := os.Open(path)
	if err == nil {
		err = readWhole(f, into.ReadFrom)
		_ = f.Close() // Nothing was written.
	}
	if err != nil {
		return fmt.Errorf("dict: loading %s: %w", path, err)
	}
	return nil
}

// readWhole calls read, and then checks that r is at its end.
func readWhole(r io.Reader, read func(io.Reader) (int64, error)) error {
	n, err := read(r)
	if err != nil {
		return err
	}
	_, err = io.ReadFull(r, make([]byte, 1))
	switch {
	case err == nil:
		return fmt.Errorf("%w: all its entries were loaded, but more follows its %d bytes; read a stream of several dicts by ReadFrom", ErrCorrupt, n)
	case errors.Is(err, io.EOF):
		return nil
	}
	return err
}
