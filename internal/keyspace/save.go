package keyspace

import (
	"cmp"
	"io"
	"math"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/blocks"
	"github.com/dict/dict/internal/dump"
	"github.com/dict/dict/internal/engine"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/storage"
)

// A SavedEntry is an entry on its way to or from a file. It begins as a storage.Entry does.
type SavedEntry[K, V any] struct {
	Entry storage.Entry[K, V]
	Marks savedMarks
}

// savedMarks are the two fields that docs/format.md reserves for a cache. Their names are part of
// the format.
type savedMarks struct {
	deadline int64 // in milliseconds since 1970, or 0 for none
	frequent bool
}

// dumpTypeOf describes the saved entries, given the type *SavedEntry[K, V]. It also returns the offset
// of the marks within one.
func dumpTypeOf(savedEntry reflect.Type) (t *dump.Type, marksAt uintptr, err error) {
	saved := savedEntry.Elem()
	entry, marks := saved.Field(0).Type, saved.Field(1)
	deadline, frequent := marks.Type.Field(0), marks.Type.Field(1)
	deadline.Offset += marks.Offset
	frequent.Offset += marks.Offset
	t = dump.TypeOf(saved, entry.Field(1), entry.Field(0), deadline, frequent)
	return t, marks.Offset, t.Check(false)
}

// WriteTo saves the entries that are live at one moment, and returns how many bytes it wrote.
func (k *Keyspace) WriteTo(w io.Writer) (int64, error) {
	t, marksAt, err := dumpTypeOf(k.savedEntry)
	if err != nil {
		return 0, err
	}
	var snapshot engine.Snapshot
	k.set.Snapshot(&snapshot)
	defer k.releaseSnapshot(&snapshot)
	now, date := k.clock.readWithDate()

	out, exporter := dump.NewWriter(w, t, dump.Source{Len: snapshot.Image().Len(), Date: &date}), k.storage.NewExporter(t.HasMethods())
	saved := reflect.New(k.savedEntry.Elem()).UnsafePointer()
	snapshot.Export(func(from *storage.Storage, entry unsafe.Pointer) bool {
		marks := storage.HeaderOf(from.ValueIn(entry).Record).Marks()
		if !k.isVisible(marks.Deadline, now, 0) || !k.export(exporter, from, entry, storage.Pair(saved)) {
			return true
		}
		*(*savedMarks)(unsafe.Add(saved, marksAt)) = savedMarks{
			deadline: savedDeadline(date, k.timeLeft(now, marks.Deadline)),
			frequent: marks.Queue == blocks.Main || marks.Uses > 0,
		}
		return out.Write(saved)
	})
	return out.Close()
}

// export copies an entry of a snapshot to pair, and reports whether it could be decoded. If not, it removes the entry.
func (k *Keyspace) export(x *storage.Exporter, from *storage.Storage, entry unsafe.Pointer, pair storage.Pair) (ok bool) {
	if !k.storage.HasBinaryMethods() {
		x.Load(from, entry, pair)
		return true
	}
	at := from.ValueIn(entry)
	k.storage.CopyKey(k.storage.KeyOf(pair), at)
	if ok = k.decode(unsafe.Pointer(pair), at, 0); !ok {
		k.discard(k.storage.KeyOf(pair), k.storage.BytesOf(at))
	}
	return ok
}

// releaseSnapshot releases a snapshot, and frees the blocks that only it has kept.
func (k *Keyspace) releaseSnapshot(snapshot *engine.Snapshot) {
	snapshot.Release()
	for _, s := range k.shards {
		for more := true; more; {
			var due reclaim.List
			s.lock.Lock()
			s.engine.Snapshots().TakeDue(&due, engine.StepsPerRound)
			more = s.engine.Snapshots().HasWork()
			s.lock.Unlock()
			due.Run()
		}
	}
	k.pool.Trim(math.MaxInt)
}

// WriteEmpty saves a cache without entries, given the type *SavedEntry[K, V].
func WriteEmpty(w io.Writer, savedEntry reflect.Type) (int64, error) {
	t, _, err := dumpTypeOf(savedEntry)
	if err != nil {
		return 0, err
	}
	return dump.NewWriter(w, t, dump.Source{}).Close()
}

// savedDeadline returns the deadline as a file has it, for an entry with some time left at a date.
func savedDeadline(date time.Time, left time.Duration) int64 {
	if left == Forever {
		return 0
	}
	if deadline := date.Add(left).UnixMilli(); deadline != 0 {
		return deadline
	}
	return -1 // A clock for tests may well stand near 1970.
}

// ReadFrom loads one saved cache or dict, and returns how many bytes it has read.
func (k *Keyspace) ReadFrom(r io.Reader) (int64, error) {
	t, marksAt, err := dumpTypeOf(k.savedEntry)
	if err != nil {
		return 0, err
	}
	start := k.clock.read()
	warmUps := k.beginWarmUps(start)
	defer k.endWarmUps(warmUps)

	var refusal error
	size := k.savedEntry.Elem().Size()
	n, err := dump.Read(r, t, !k.storage.HasBinaryMethods(), func(batch dump.Batch) {
		now, date := k.clock.readWithDate()
		if batch.Date != nil {
			// The file was saved before this call began. If the date says otherwise, it is wrong, and
			// would give the entries more time than they had.
			if earliest := batch.Date.Add(now.since(start)); date.Before(earliest) {
				date = earliest
			}
		}
		hasDeadlines := batch.Has("deadline")
		for i := range uintptr(batch.Len) {
			saved := unsafe.Add(batch.First, i*size)
			marks, ttl := *(*savedMarks)(unsafe.Add(saved, marksAt)), k.ttl
			switch {
			case marks.deadline != 0:
				ttl = time.UnixMilli(marks.deadline).Sub(date)
			case hasDeadlines:
				ttl = Forever
			}
			if k.deadlineAt(now, ttl) > now.millisecond { // An entry that has become stale meanwhile is loaded as such.
				refusal = cmp.Or(k.restore(storage.Pair(saved), warmUps, now, ttl, marks.frequent), refusal)
			}
		}
	})
	return n, cmp.Or(err, refusal)
}

// beginWarmUps gives each shard a new warmUp, and returns them all.
func (k *Keyspace) beginWarmUps(start instant) []warmUp {
	warmUps := slices.Repeat([]warmUp{{start: start.millisecond}}, len(k.shards))
	k.set.Barrier(func(i int) { k.shards[i].warmUps = append(k.shards[i].warmUps, &warmUps[i]) })
	return warmUps
}

func (k *Keyspace) endWarmUps(warmUps []warmUp) {
	k.set.Barrier(func(i int) {
		s := k.shards[i]
		s.warmUps = slices.DeleteFunc(s.warmUps, func(w *warmUp) bool { return w == &warmUps[i] })
	})
}

// restore adds an entry that was loaded, unless the program has had a say about its key.
func (k *Keyspace) restore(pair storage.Pair, warmUps []warmUp, now instant, ttl time.Duration, frequent bool) error {
	key, value := k.storage.KeyOf(pair), unsafe.Pointer(pair)
	var c call
	c.begin(k, key)
	if ttl != Forever {
		k.expectDeadlines()
	}
	c.now = now.millisecond
	marks := storage.Marks{Deadline: k.deadlineAt(now, ttl), IsFromFile: true}
	if frequent {
		marks.Queue = blocks.Main
	}

	// The value is encoded already if there is a codec. If it cannot be packed, package dump turns the panic into an error.
	var d draft
	k.storage.Measure(&d.Draft, key, value)
	c.countZones()
	err := c.lockAndRestore(&warmUps[c.home.index], key, value, &d, marks)
	d.release()
	c.finish()
	return err
}

// lockAndRestore counts an entry that is too large as rejected, and as evicted.
func (c *call) lockAndRestore(w *warmUp, key, value unsafe.Pointer, d *draft, marks storage.Marks) error {
	s := c.home
	s.lock.Lock()
	defer c.unlock(s)
	s.prefetchForStore(c.digest, true)
	var at slot
	s.locateForWrite(&at, key, c.digest)
	switch {
	case !w.mayAdd(&at, c.digest, c.isLive(&at)):
	case c.k.fits(d.Size()):
		return c.store(&at, key, value, d, marks)
	default:
		c.k.rejections.Add(1)
		c.noteDeparture(c.k.storage.LooseRecord(key, value, &d.Draft).Record, Evicted)
	}
	return nil
}
