package engine

import (
	"math"
	"runtime"
	"sync/atomic"
	"unsafe"
	"weak"

	"github.com/dict/dict/internal/keyhash"
	"github.com/dict/dict/internal/reclaim"
	"github.com/dict/dict/internal/storage"
	"github.com/dict/dict/internal/walk"
)

// A Router sends each key to one of 1<<Bits engines. The zero Router has a single one.
type Router struct {
	Secret uint64
	Bits   uint8
}

// Route returns the number of the engine for a key with the given digest.
func (r Router) Route(digest uint64) uint64 {
	return keyhash.Mix(digest, r.Secret) >> 1 >> (^r.Bits & 63) // One machine shift cannot drop all 64 bits.
}

// A Snapshot shows the entries of one or more engines as they were at one moment. Any goroutine
// may read it. A nil Snapshot is empty, and a zero one counts as released.
type Snapshot struct {
	image atomic.Pointer[Image] // nil once released
}

// An Image is the contents of a Snapshot.
type Image struct {
	Router  Router
	Shards  []*Frozen        // one for each engine, or nil if that was empty
	Storage *storage.Storage // for hashing keys; nil if the dict was a zero or a nil one

	// Encoders counts the encoders that are reading the image, so that they can notice a cycle.
	Encoders atomic.Int32

	len     int
	claim   *claim
	cleanup runtime.Cleanup // releases the claim once the image is unreachable
}

// A claim is what a snapshot holds in its engines. It does not refer to the image, so the garbage
// collector can find that unreachable, and then release the claim.
type claim struct {
	holds     []*reclaim.Hold
	onRelease func()
}

func (c *claim) release() {
	for _, hold := range c.holds {
		hold.Release()
	}
	if c.onRelease != nil {
		c.onRelease()
	}
}

// releaseDropped is the cleanup of an image. Its pointer is weak, because a claim refers to its dict,
// whose hooks or values may in turn refer to the snapshot. Neither could then ever be collected. If
// the claim is gone, so is the dict.
func releaseDropped(weakClaim weak.Pointer[claim]) {
	if c := weakClaim.Value(); c != nil {
		c.release()
	}
}

// noImage is the contents of a nil Snapshot.
var noImage Image

// Take makes a zero Snapshot show the present entries of e, which may be nil.
//
//go:noinline
func (s *Snapshot) Take(e *Engine) {
	image := new(Image)
	if e != nil {
		image.Shards = []*Frozen{e.Snapshots().Freeze()}
		image.Storage = e.Storage
	}
	s.Show(image, nil)
}

// Show makes a zero Snapshot show an image. OnRelease, unless it is nil, is called after the parts have
// been released.
//
// The parts are also released once the image is unreachable. Whoever reads an entry must therefore keep
// the image alive until it is done.
func (s *Snapshot) Show(image *Image, onRelease func()) {
	if image.Storage != nil {
		image.Storage = image.Storage.KeysOnly()
	}
	c := &claim{holds: make([]*reclaim.Hold, 0, len(image.Shards)), onRelease: onRelease}
	for _, frozen := range image.Shards {
		if frozen != nil {
			image.len += frozen.view.Len()
			frozen.hold.Owner = unsafe.Pointer(c)
			c.holds = append(c.holds, frozen.hold)
		}
	}
	image.claim = c
	image.cleanup = runtime.AddCleanup(image, releaseDropped, weak.Make(c))
	s.image.Store(image)
}

// Image returns the contents of the snapshot. It panics if the snapshot has been released.
//
//go:noinline
func (s *Snapshot) Image() *Image {
	if s == nil {
		return &noImage
	}
	image := s.image.Load()
	if image == nil {
		panic("dict: use of a released Snapshot, or of a zero one; call Release last, take a new Snapshot, or decode into a *Dict")
	}
	return image
}

// Release lets go of the image. Calling it again does nothing.
func (s *Snapshot) Release() {
	if s == nil {
		return
	}
	image := s.image.Swap(nil)
	if image == nil {
		return
	}
	image.cleanup.Stop()
	image.claim.release() // This also keeps the image reachable until Stop has returned.
}

// Range copies each entry to pair and calls yield, until that returns false. Unlike [Snapshot.Export],
// it starts at a random place and takes small batches, since many loops end early.
func (s *Snapshot) Range(pair storage.Pair, wanted storage.Wanted, yield func() bool) {
	var room walk.Room
	for _, frozen := range s.Image().Shards {
		if frozen == nil {
			continue
		}
		v := &frozen.view
		w := walk.All(v, &room)
		for base, offsets := w.Take(v, math.MaxInt); len(offsets) > 0; base, offsets = w.Take(v, math.MaxInt) {
			for _, offset := range offsets {
				v.Storage.LoadWanted(unsafe.Add(base, offset), pair, wanted)
				if !yield() {
					return
				}
				s.Image() // This panics if yield has released the snapshot, whose pages may then change.
			}
		}
	}
}

// Reader returns a function that returns one entry after another, with the storage that can read it, and then nil.
// The snapshot must not be released meanwhile.
func (s *Snapshot) Reader() (next func() (*storage.Storage, unsafe.Pointer)) {
	var room walk.Room
	var w walk.Walk
	var v *View
	left := s.Image().Shards
	return func() (*storage.Storage, unsafe.Pointer) {
		for {
			if v != nil {
				if entry := w.Next(v); entry != nil {
					return v.Storage, entry
				}
			}
			v = nil
			if len(left) == 0 {
				return nil, nil
			}
			if left[0] != nil {
				v = &left[0].view
				w = walk.Scan(v, 0, math.MaxInt, &room)
			}
			left = left[1:]
		}
	}
}

// Len returns the number of entries.
func (image *Image) Len() int { return image.len }

// Find returns the entry for a key, or nil, and the storage that can read it. The entry is valid only
// while the image is reachable.
func (image *Image) Find(key unsafe.Pointer) (*storage.Storage, unsafe.Pointer) {
	if image.Storage == nil {
		return nil, nil
	}
	digest := image.Storage.Digest(key)
	frozen := image.Shards[image.Router.Route(digest)]
	if frozen == nil {
		return nil, nil
	}
	return frozen.view.Storage, frozen.view.Locate(key, frozen.view.Mix(digest)).Entry
}

// FindString is [Image.Find] for a string key that no hook hashes or compares.
func (image *Image) FindString(key string) (*storage.Storage, unsafe.Pointer) {
	if image.Storage == nil {
		return nil, nil
	}
	digest := keyhash.DigestString(key)
	frozen := image.Shards[image.Router.Route(digest)]
	if frozen == nil {
		return nil, nil
	}
	return frozen.view.Storage, frozen.view.LocateString(key, frozen.view.Mix(digest)).Entry
}
