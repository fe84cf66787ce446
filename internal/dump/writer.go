package dump

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"reflect"
	"time"
	"unsafe"
)

// A Writer saves one dict. Its buffer holds one frame, which ends with the entry that fills it.
type Writer struct {
	frames  frameWriter
	encoder encoder
	t       *Type
	sameKey func(a, b unsafe.Pointer) bool
	entries uint64
	err     error
}

// A Source describes the dict that is to be saved.
type Source struct {
	Len int // about how many entries it has

	// SameKey is nil unless a hook compares the keys. It reports whether two entries have equal ones.
	SameKey func(a, b unsafe.Pointer) bool

	// Date, unless it is nil, is the moment that a cache's deadlines are counted from.
	Date *time.Time
}

// NewWriter returns a writer for a dict. It writes nothing yet.
func NewWriter(to io.Writer, t *Type, from Source) *Writer {
	w := &Writer{frames: newFrameWriter(to), t: t, sameKey: from.SameKey, encoder: encoder{hasEqualHook: from.SameKey != nil}}
	w.frames.open(headerFrame)
	w.frames.buffer = append(binary.AppendUvarint(w.frames.buffer, uint64(from.Len)), t.header...)
	w.frames.close()
	if from.Date != nil {
		w.frames.open(dateFrame)
		w.frames.buffer = binary.AppendVarint(w.frames.buffer, from.Date.UnixMilli())
		w.frames.close()
	}
	w.openEntries()
	return w
}

func (w *Writer) openEntries() {
	w.frames.open(entriesFrame)
	w.encoder.zones.startFrame(w.frames.payload)
}

func (w *Writer) closeEntries() {
	if rules := w.encoder.zones.rules; len(rules) > 0 {
		w.frames.insert(rulesFrame, rules)
	}
	w.frames.close()
}

// Write adds an entry, which must lie on the heap. It returns false once the save has failed.
func (w *Writer) Write(entry unsafe.Pointer) bool {
	w.frames.buffer = w.encoder.encode(w.frames.buffer, w.t.encoder, entry)
	w.entries++
	switch {
	case w.encoder.err != nil:
		w.err = fmt.Errorf("dict: cannot save the %s: %w", w.encoder.path[1:], w.encoder.err)
	case w.sameKey != nil && w.t.keyEncoder != nil && !w.keyComesBack(entry):
		w.err = errors.New("dict: cannot save the key: its binary methods would bring it back as another key; make them keep all that Equal compares")
	case w.frames.payloadSize() >= fullFrame:
		w.closeEntries()
		w.err = w.frames.flush()
		w.openEntries()
	}
	return w.err == nil
}

// keyComesBack reports whether the Equal hook takes a loaded copy of an entry's key for the original.
func (w *Writer) keyComesBack(entry unsafe.Pointer) bool {
	e, loaded := encoder{hasEqualHook: true}, reflect.New(w.t.entry.goType).UnsafePointer()
	e.zones.startFrame(0)
	d := decoder{input: input{data: e.encode(nil, w.t.keyEncoder, entry)}}
	d.zones.readRules(&input{data: e.zones.rules})
	d.decode(w.t.keyDecoder, loaded)
	return w.sameKey(entry, loaded) || !w.sameKey(entry, entry) // No lookup finds a NaN anyway.
}

// Close ends the dict, unless the save has failed. It returns how many bytes were written.
func (w *Writer) Close() (written int64, err error) {
	if w.err != nil {
		return w.frames.written, w.err
	}
	w.closeEntries()
	w.frames.open(endFrame)
	w.frames.buffer = binary.AppendUvarint(w.frames.buffer, w.entries)
	w.frames.close()
	err = w.frames.flush()
	return w.frames.written, err
}
