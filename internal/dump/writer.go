package dump

import (
	"encoding/binary"
	"fmt"
	"io"
	"time"
	"unsafe"
)

// A Writer saves one dict. Its buffer holds one frame, which ends with the entry that fills it.
type Writer struct {
	frames  frameWriter
	encoder encoder
	steps   []encodeStep
	entries uint64
	err     error
}

// A Source describes the dict that is to be saved.
type Source struct {
	Len          int  // about how many entries it has
	HasEqualHook bool // A hook compares its keys.

	// Date, unless it is nil, is the moment that a cache's deadlines are counted from.
	Date *time.Time
}

// NewWriter returns a writer for a dict. It writes nothing yet.
func NewWriter(to io.Writer, t *Type, from Source) *Writer {
	w := &Writer{frames: newFrameWriter(to), steps: t.encoder, encoder: encoder{hasEqualHook: from.HasEqualHook}}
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
	w.frames.buffer = w.encoder.encode(w.frames.buffer, w.steps, entry)
	w.entries++
	switch {
	case w.encoder.err != nil:
		w.err = fmt.Errorf("dict: cannot save the %s: %w", w.encoder.path[1:], w.encoder.err)
	case w.frames.payloadSize() >= fullFrame:
		w.closeEntries()
		w.err = w.frames.flush()
		w.openEntries()
	}
	return w.err == nil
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
