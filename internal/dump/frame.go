package dump

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"os"
	"slices"
	"strings"
)

// This file reads and writes frames:
//
//	[kind: 1] [length: 8] [checksum: 4] [payload] [checksum: 4]
//
// Each checksum covers all earlier bytes of the saved dict, apart from the checksums. So a frame
// is valid only at its own place. The first one lets a reader trust the length before it waits
// for that many bytes.

// The kinds of frame. A later release may add more. A reader skips one that it does not know if
// the kind is a lowercase letter, and otherwise refuses the dict.
const (
	headerFrame  = 'H'
	entriesFrame = 'E'
	endFrame     = 'Z'
	dateFrame    = 'd' // when a cache was saved
	rulesFrame   = 'r' // the locations of the times in the next frame of entries
)

const (
	checksumSize = 4
	prefixSize   = 1 + 8 // the kind and the length
	headSize     = prefixSize + checksumSize

	// fullFrame is the size of payload at which a writer ends a frame.
	fullFrame = 64 << 10

	// maxFrame is the size of the largest payload that a reader believes in.
	maxFrame = min(1<<40, math.MaxInt-checksumSize)
)

// A checksum is the CRC-32C of the bytes so far.
type checksum uint32

func (c *checksum) add(data []byte) {
	// MakeTable returns the same table each time. Calling it only here spares a program that
	// never saves the work of building one.
	*c = checksum(crc32.Update(uint32(*c), crc32.MakeTable(crc32.Castagnoli), data))
}

// A frameWriter collects frames in a buffer, and writes that out.
type frameWriter struct {
	to      io.Writer
	buffer  []byte // ends with the payload of the open frame, for the caller to append to
	payload int    // where that payload starts
	sum     checksum
	written int64
}

func newFrameWriter(to io.Writer) frameWriter {
	w := frameWriter{to: to, buffer: append([]byte(magic), version)}
	w.sum.add(w.buffer)
	return w
}

// open starts a frame. Its length and its checksums are filled in by close.
func (w *frameWriter) open(kind byte) {
	w.buffer = append(append(w.buffer, kind), make([]byte, headSize-1)...)
	w.payload = len(w.buffer)
}

func (w *frameWriter) payloadSize() int { return len(w.buffer) - w.payload }

func (w *frameWriter) close() {
	w.buffer = append(w.buffer, make([]byte, checksumSize)...)
	w.seal(w.buffer[w.payload-headSize:])
}

// insert puts a whole frame before the one that is open.
func (w *frameWriter) insert(kind byte, payload []byte) {
	start, size := w.payload-headSize, headSize+len(payload)+checksumSize
	w.buffer = append(w.buffer, make([]byte, size)...)
	copy(w.buffer[start+size:], w.buffer[start:])
	w.payload += size

	frame := w.buffer[start : start+size]
	frame[0] = kind
	copy(frame[headSize:], payload)
	w.seal(frame)
}

// seal fills in the length and the checksums of the next frame.
func (w *frameWriter) seal(frame []byte) {
	end := len(frame) - checksumSize
	binary.LittleEndian.PutUint64(frame[1:], uint64(end-headSize))
	w.sum.add(frame[:prefixSize])
	binary.LittleEndian.PutUint32(frame[prefixSize:], uint32(w.sum))
	w.sum.add(frame[headSize:end])
	binary.LittleEndian.PutUint32(frame[end:], uint32(w.sum))
}

// flush writes the frames out. None may be open.
func (w *frameWriter) flush() error {
	n, err := w.to.Write(w.buffer)
	w.written += int64(n)
	if err == nil && n < len(w.buffer) {
		err = io.ErrShortWrite
	}
	if err != nil {
		return fmt.Errorf("dict: cannot write the saved dict: %w", err)
	}
	w.buffer = w.buffer[:0]
	return nil
}

// A frameReader reads one frame after another, and never a byte beyond the one that it returns.
type frameReader struct {
	from   io.Reader
	buffer []byte
	sum    checksum
	read   int64
}

// start reads the magic string and the version. No checksum has verified the version yet.
func (r *frameReader) start() (version byte, err error) {
	err = r.fill(uint64(len(magic) + 1))
	if err != nil {
		return 0, err
	}
	if string(r.buffer[:len(magic)]) != magic {
		return 0, fmt.Errorf("%w: it does not start as one; if it is compressed, wrap the reader", ErrCorrupt)
	}
	r.sum.add(r.buffer)
	return r.buffer[len(magic)], nil
}

// next returns a frame whose checksums are right. The payload is valid until the next call.
func (r *frameReader) next() (kind byte, payload []byte, err error) {
	prefix, err := r.verified(prefixSize)
	if err != nil {
		return 0, nil, err
	}
	kind, length := prefix[0], binary.LittleEndian.Uint64(prefix[1:])
	if length > 16*fullFrame {
		err = r.checkLength(length)
		if err != nil {
			return 0, nil, err
		}
	}
	payload, err = r.verified(length)
	return kind, payload, err
}

// checkLength refuses a payload that cannot be there, so that it need not be read to find that out. A
// file can tell how much of it is left.
func (r *frameReader) checkLength(length uint64) error {
	limit := int64(maxFrame)
	switch r.from.(type) {
	case *os.File, *io.SectionReader, *bytes.Reader, *strings.Reader: // Another type might embed one, and decompress it.
		file := r.from.(io.Seeker)
		here, errHere := file.Seek(0, io.SeekCurrent)
		if errHere == nil { // A pipe has the method too, but cannot seek.
			end, errEnd := file.Seek(0, io.SeekEnd)
			if _, err := file.Seek(here, io.SeekStart); err != nil {
				return fmt.Errorf("dict: cannot read the saved dict: %w", err)
			}
			if errEnd == nil {
				limit = min(limit, max(end-here, 0))
			}
		}
	}
	if length > uint64(limit) {
		return fmt.Errorf("%w: a frame after %d bytes claims %d more, which it cannot have (%w)", ErrCorrupt, r.read, length, io.ErrUnexpectedEOF)
	}
	return nil
}

// verified reads n bytes, and the checksum that follows them.
func (r *frameReader) verified(n uint64) ([]byte, error) {
	err := r.fill(n + checksumSize)
	if err != nil {
		return nil, err
	}
	data, stored := r.buffer[:n], binary.LittleEndian.Uint32(r.buffer[n:])
	r.sum.add(data)
	if stored != uint32(r.sum) {
		return nil, fmt.Errorf("%w: the checksum before byte %d is wrong", ErrCorrupt, r.read)
	}
	return data, nil
}

// fill reads exactly n bytes into the buffer. N is only a claim, so the buffer grows as they arrive.
func (r *frameReader) fill(n uint64) error {
	r.buffer = r.buffer[:0]
	for have := 0; uint64(have) < n; have = len(r.buffer) {
		more := int(min(n-uint64(have), uint64(max(have, fullFrame+fullFrame/8))))
		r.buffer = slices.Grow(r.buffer, more)[:have+more]
		got, err := io.ReadFull(r.from, r.buffer[have:])
		r.read += int64(got)
		if err == io.EOF || errors.Is(err, io.ErrUnexpectedEOF) {
			return fmt.Errorf("%w: it ends after %d bytes (%w)", ErrCorrupt, r.read, notEOF(err))
		}
		if err != nil {
			return fmt.Errorf("dict: cannot read the saved dict: %w", err)
		}
	}
	return nil
}

// notEOF keeps a caller from taking a dict that is cut short for the normal end of a stream.
func notEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
