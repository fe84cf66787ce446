package dump

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"reflect"
	"time"
	"unsafe"

	"github.com/dict/dict/internal/pack"
)

// A Batch is a few entries that have been read and verified.
type Batch struct {
	First unsafe.Pointer // The others follow it, as in an array. Their memory is used again.
	Len   int

	// Expected is for how many entries the dict should make room now. The file claims to know
	// their number, but that is believed only step by step, as they arrive.
	Expected int

	// Date is when a cache was saved, or nil if the file does not say.
	Date *time.Time

	saved *shape // of the entries in the file
}

// Has reports whether the entries in the file have a field. If not, it is zero in the batch.
func (b Batch) Has(field string) bool { return b.saved.fieldNamed(field).shape != nil }

const (
	// maxBatch is the most entries in a batch. Large entries come in batches of maxBatchBytes.
	maxBatch      = 32
	maxBatchBytes = 16 << 10

	// trustFactor is how many entries are expected for each that has arrived.
	trustFactor = 16
)

// Read loads one dict, and passes its entries to store. It returns how many bytes it has read.
// Unless the program's entries have a deadline of their own, it leaves out those that have expired.
//
// If borrow is set, the strings and byte slices of the entries point into a buffer, and are valid
// only until store returns.
func Read(from io.Reader, t *Type, borrow bool, store func(Batch)) (read int64, err error) {
	r := reader{frames: frameReader{from: from}, own: t.entry, store: store, storeMayFail: t.hasMethods || t.hasAny}
	r.decoder = decoder{borrow: borrow}
	err = r.readDict()

	// ErrIncompatible says that the dict is whole, so the rest must be verified. That also leaves
	// the stream at the next dict.
	if r.incompatible {
		for r.last != endFrame {
			var damage error
			r.last, _, damage = r.frames.next()
			if damage != nil {
				err = damage
				break
			}
		}
	}
	if err != nil {
		err = fmt.Errorf("%w; %d entries were loaded before that", err, r.loaded)
	}
	return r.frames.read, err
}

type reader struct {
	frames  frameReader
	last    byte // the kind of the frame that was read last
	decoder decoder
	own     *shape // of the program's entries
	saved   *shape // of those in the file
	steps   []decodeStep
	batch   reflect.Value // a slice of entries
	store   func(Batch)

	// A packed dict may refuse such entries, as when MarshalBinary fails. They then come one by one, so that the
	// count of those that were stored stays exact.
	storeMayFail bool

	claimed, loaded, expired uint64
	date                     *time.Time

	// This is set if the dict cannot be loaded although no damage was found. The error cannot
	// tell, since it may wrap any error of the stream or of an UnmarshalBinary method.
	incompatible bool
}

func (r *reader) readDict() error {
	fileVersion, err := r.frames.start()
	if err != nil {
		return err
	}
	if fileVersion != version {
		r.incompatible = true
		return fmt.Errorf("%w: its format has version %d; load it with a newer release", ErrIncompatible, fileVersion)
	}

	in := &r.decoder.input
	for r.last != endFrame {
		var payload []byte
		r.last, payload, err = r.frames.next()
		if err != nil {
			return err
		}
		*in = input{data: payload}
		r.readFrame(in)
		if in.err != nil {
			r.incompatible = errors.Is(in.err.class, ErrIncompatible)
			return in.err.toError()
		}
	}
	return nil
}

// readFrame ignores what follows the known parts of the header and the end, where a later release
// may add more.
func (r *reader) readFrame(in *input) {
	hasHeader := r.steps != nil
	switch kind := r.last; {
	case kind == dateFrame:
		if milliseconds, n := binary.Varint(in.data); n > 0 {
			date := time.UnixMilli(milliseconds)
			r.date = &date
		}
	case kind == rulesFrame:
		r.decoder.zones.readRules(&input{data: in.data})
	case kind >= 'a' && kind <= 'z':
	case kind != headerFrame && kind != entriesFrame && kind != endFrame:
		in.incompatible(fmt.Sprintf("it has a frame of the unknown kind %d; load it with a newer release", kind))
	case hasHeader == (kind == headerFrame):
		in.corrupt("its frames are out of order")
	case kind == headerFrame:
		r.readHeader(in)
	case kind == entriesFrame:
		for in.left() > 0 {
			r.readBatch()
		}
		r.decoder.zones.rules = nil
	default:
		if count := in.uvarint(); count != r.loaded+r.expired {
			in.corrupt(fmt.Sprintf("it should have %d entries", count))
		}
	}
}

func (r *reader) readHeader(in *input) {
	r.claimed = in.uvarint()
	r.saved = readShapes(in)
	if r.saved == nil {
		return
	}
	r.steps, in.err = matchEntries(r.saved, r.own)
	n := int(max(min(r.claimed, maxBatch, maxBatchBytes/uint64(max(r.own.size, 1))), 1))
	if r.storeMayFail {
		n = 1
	}
	r.batch = reflect.MakeSlice(reflect.SliceOf(r.own.goType), n, n)
}

// readBatch reads and stores a few entries. If one of them fails, it stores those before it.
func (r *reader) readBatch() {
	d, batch := &r.decoder, Batch{First: r.batch.UnsafePointer(), Date: r.date, saved: r.saved}
	r.batch.Clear()
	for room := r.batch.Len(); batch.Len < room && d.left() > 0; {
		d.decode(r.steps, unsafe.Add(batch.First, uintptr(batch.Len)*r.own.size))
		if d.err != nil {
			break
		}
		if d.deadline != 0 && d.deadline <= time.Now().UnixMilli() {
			r.batch.Index(batch.Len).SetZero()
			r.expired++
			continue
		}
		batch.Len++
	}
	if batch.Len == 0 {
		return
	}
	r.loaded += uint64(batch.Len)

	// Counting back from the claim makes the last step, which moves the most entries, a full one.
	expected := r.claimed
	for expected/trustFactor > r.loaded {
		expected /= trustFactor
	}
	batch.Expected = int(min(expected, math.MaxInt))
	if r.storeMayFail {
		defer r.catchRefusal()
	}
	r.store(batch)
}

// catchRefusal must be deferred. A caller who stores a value that cannot be packed has made
// a mistake, and gets a panic. Here the value has come from a file, so it is an error.
func (r *reader) catchRefusal() {
	cause := recover()
	refusal, _ := cause.(*pack.AnyError)
	switch failure, _ := cause.(*pack.MethodError); {
	case refusal != nil:
		r.loaded--
		r.decoder.incompatible(fmt.Sprintf("an entry cannot be packed; load it into a dict that is not packed (%v)", cause))
	case failure != nil && failure.Method == "MarshalBinary":
		r.loaded--
		r.decoder.incompatible(fmt.Sprintf("an entry cannot be packed; note that a field which was not saved is zero (%v)", cause))
	case cause != nil:
		panic(cause)
	}
}
