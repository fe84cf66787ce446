package dump

import (
	"encoding/binary"
	"fmt"
	"io"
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

// NewWriter returns a writer for about the given number of entries. It writes nothing yet.
func NewWriter(to io.Writer, t *Type, expected int) *Writer {
	w := &Writer{frames: newFrameWriter(to), steps: t.encoder}
	w.frames.open(headerFrame)
	w.frames.buffer = append(binary.AppendUvarint(w.frames.buffer, uint64(expected)), t.header...)
	w.frames.close()
	w.frames.open(entriesFrame)
	return w
}

// Write adds an entry, which must lie on the heap. It returns false once the save has failed.
func (w *Writer) Write(entry unsafe.Pointer) bool {
	w.frames.buffer = w.encoder.encode(w.frames.buffer, w.steps, entry)
	w.entries++
	switch {
	case w.encoder.err != nil:
		w.err = fmt.Errorf("dict: cannot save the %s: %w", w.encoder.path[1:], w.encoder.err)
	case w.frames.payloadSize() >= fullFrame:
		w.frames.close()
		w.err = w.frames.flush()
		w.frames.open(entriesFrame)
	}
	return w.err == nil
}

// Close ends the dict, unless the save has failed. It returns how many bytes were written.
func (w *Writer) Close() (written int64, err error) {
	if w.err != nil {
		return w.frames.written, w.err
	}
	w.frames.close()
	w.frames.open(endFrame)
	w.frames.buffer = binary.AppendUvarint(w.frames.buffer, w.entries)
	w.frames.close()
	err = w.frames.flush()
	return w.frames.written, err
}
