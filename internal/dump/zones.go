package dump

import (
	"encoding/binary"
	"fmt"
	"path"
	"time"
)

// This file writes and reads times and locations, through their public methods alone.
//
// A time is saved with the offset that it has, which every reader can restore. If its location has
// rules, a frame before the entries also names that location, for a reader that knows it:
//
//	[r: a name for the zones at these offsets] [E: .. time .. time ..]

// The byte that says which zone a time or a location has.
const (
	nilZone   = 0 // only for a location
	utcZone   = 1
	localZone = 2
	fixedZone = 3 // A name and an offset follow.
	namedZone = 4 // only for a location; a name for time.LoadLocation follows
)

// maxRemembered is how many locations each of the maps below holds at a time.
const maxRemembered = 1024

// remember adds to a map, which may be nil. It empties the map first if that is full.
func remember[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil || len(*m) == maxRemembered {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

// A database finds the locations of the IANA database by name, and remembers its answers.
type database struct{ known map[string]lookup }

type lookup struct {
	location *time.Location
	err      error
}

func (db *database) load(name string) (*time.Location, error) {
	name = path.Clean(name) // Otherwise needless slashes would be a way to load one zone without end.
	result, known := db.known[name]
	if !known {
		result.location, result.err = time.LoadLocation(name)
		remember(&db.known, name, result)
	}
	return result.location, result.err
}

// has reports whether a location would come back from its name. Its rules are compared in years long
// past, since the database may have been updated after the program loaded the location.
func (db *database) has(location *time.Location) bool {
	loaded, err := db.load(location.String())
	for quarter := 0; err == nil && quarter < 20*4; quarter++ {
		t := time.Date(2000, time.Month(1+3*quarter), 15, 0, 0, 0, 0, time.UTC)
		_, offset := t.In(location).Zone()
		if _, loadedOffset := t.In(loaded).Zone(); loadedOffset != offset {
			return false
		}
	}
	return err == nil
}

// A zoneWriter writes times and locations, and collects the payload of the frame with their rules.
type zoneWriter struct {
	database   database
	inDatabase map[*time.Location]bool

	rules    []byte
	numbers  map[string]int // of the names in rules
	previous int            // where the last zone in rules lies in the buffer, or else the start of the payload
}

// startFrame forgets the rules so far. The next entries will start at the given offset of the buffer.
func (w *zoneWriter) startFrame(payloadAt int) {
	w.rules, w.previous = w.rules[:0], payloadAt
	clear(w.numbers)
}

func (w *zoneWriter) appendTime(to []byte, t time.Time) []byte {
	to = binary.AppendVarint(to, t.Unix())
	to = binary.AppendUvarint(to, uint64(t.Nanosecond()))
	location := t.Location()
	if location == time.UTC || location == time.Local {
		return append(to, tagOf(location))
	}
	if needsName(location) && w.canLoad(location) {
		w.noteRules(len(to), location.String())
	}
	return appendFixedZone(to, t)
}

// noteRules names the location for the zone at an offset of the buffer.
func (w *zoneWriter) noteRules(at int, name string) {
	w.rules = binary.AppendUvarint(w.rules, uint64(at-w.previous))
	w.previous = at
	if number, known := w.numbers[name]; known {
		w.rules = binary.AppendUvarint(w.rules, uint64(number))
		return
	}
	if w.numbers == nil {
		w.numbers = map[string]int{}
	}
	w.numbers[name] = len(w.numbers) + 1
	w.rules = appendString(append(w.rules, 0), name)
}

func (w *zoneWriter) appendLocation(to []byte, location *time.Location) ([]byte, error) {
	switch {
	case location == nil:
		return append(to, nilZone), nil
	case location == time.UTC || location == time.Local:
		return append(to, tagOf(location)), nil
	case !needsName(location):
		return appendFixedZone(to, time.Unix(0, 0).In(location)), nil
	case !w.canLoad(location):
		return to, fmt.Errorf("time.LoadLocation(%.100q) does not return this location, so it could not be loaded; "+
			"import time/tzdata if this machine lacks it, or store the data that it was made from", location)
	}
	return appendString(append(to, namedZone), location.String()), nil
}

func (w *zoneWriter) canLoad(location *time.Location) bool {
	has, known := w.inDatabase[location]
	if !known {
		has = w.database.has(location)
		remember(&w.inDatabase, location, has)
	}
	return has
}

// needsName reports whether a location is more than what [appendFixedZone] saves.
func needsName(location *time.Location) bool {
	t := time.Unix(0, 0).In(location)
	start, end := t.ZoneBounds()
	abbreviation, _ := t.Zone()
	// The zero Location acts as UTC, but has no name.
	return !start.IsZero() || !end.IsZero() || location.String() != abbreviation && location.String() != ""
}

// tagOf is given time.UTC or time.Local.
func tagOf(location *time.Location) byte {
	if location == time.UTC {
		return utcZone
	}
	return localZone
}

func appendFixedZone(to []byte, t time.Time) []byte {
	name, offset := t.Zone()
	return binary.AppendVarint(appendString(append(to, fixedZone), name), int64(offset))
}

// A zone is a time zone as a file has it.
type zone struct {
	tag    byte
	name   []byte
	offset int64
	at     int // where its tag lies in the payload
}

func (in *input) zone() (z zone) {
	z.at = in.at
	z.tag = in.byte()
	switch z.tag {
	case nilZone, utcZone, localZone:
	case fixedZone:
		z.name, z.offset = in.string(), in.varint()
	case namedZone:
		z.name = in.string()
	default:
		in.corrupt("a zone has an unknown tag")
	}
	return z
}

// timeParts reads a time without making one.
func (in *input) timeParts() (seconds, nanoseconds int64, z zone) {
	seconds = in.varint()
	fraction := in.uvarint()
	z = in.zone()
	if fraction >= uint64(time.Second) || z.tag == nilZone || z.tag == namedZone {
		in.corrupt("a time is not valid")
	}
	return seconds, int64(fraction), z
}

// A zoneReader remembers the locations that a load has made, so that its entries share them.
type zoneReader struct {
	database database
	fixed    map[fixedKey]*time.Location
	rules    []rule // for the frame that is being read, in the order of their offsets
}

type fixedKey struct {
	name   string
	offset int64
}

// A rule gives the location for the zone at an offset of a payload. That is nil if the reader lacks it.
type rule struct {
	at       uint64
	location *time.Location
}

// readRules reads the frame that a [zoneWriter] has made. It stops at anything that it cannot read,
// since the times are whole without their rules.
func (r *zoneReader) readRules(in *input) {
	var locations []*time.Location
	r.rules = nil
	for at := uint64(0); in.left() > 0; {
		at += in.uvarint()
		number := in.uvarint()
		if number == 0 {
			location, _ := r.database.load(string(in.string()))
			locations = append(locations, location)
			number = uint64(len(locations))
		}
		if in.err != nil || number > uint64(len(locations)) {
			return
		}
		r.rules = append(r.rules, rule{at, locations[number-1]})
	}
}

// rulesAt returns the location for the zone at an offset, or nil. The offsets must not decrease.
func (r *zoneReader) rulesAt(at int) *time.Location {
	for len(r.rules) > 0 && r.rules[0].at < uint64(at) {
		r.rules = r.rules[1:]
	}
	if len(r.rules) > 0 && r.rules[0].at == uint64(at) {
		return r.rules[0].location
	}
	return nil
}

func (d *decoder) time() time.Time {
	seconds, nanoseconds, z := d.timeParts()
	t := time.Unix(seconds, nanoseconds)
	switch z.tag {
	case utcZone:
		return t.UTC()
	case localZone:
		return t
	}

	// If the reader's rules disagree about this instant, they would change the time of day.
	if location := d.zones.rulesAt(z.at); location != nil {
		if name, offset := t.In(location).Zone(); name == string(z.name) && int64(offset) == z.offset {
			return t.In(location)
		}
	}
	location := d.location(z)
	if location == nil {
		return time.Time{}
	}
	return t.In(location)
}

// location returns the location for a zone. It is nil after a failure.
func (d *decoder) location(z zone) *time.Location {
	switch {
	case d.err != nil || z.tag == nilZone:
		return nil
	case z.tag == utcZone:
		return time.UTC
	case z.tag == localZone:
		return time.Local
	case z.tag == namedZone:
		location, err := d.zones.database.load(string(z.name))
		if err != nil {
			reason := fmt.Sprintf("the location %.100q cannot be loaded; import time/tzdata if this machine lacks it", z.name)
			d.fail(&failure{class: ErrIncompatible, reason: reason, cause: err})
		}
		return location
	case int64(int(z.offset)) != z.offset:
		doesNotFit(&d.input, z.offset, "the offset of a zone")
		return nil
	}
	location := d.zones.fixed[fixedKey{string(z.name), z.offset}]
	if location == nil {
		key := fixedKey{string(z.name), z.offset}
		location = time.FixedZone(key.name, int(key.offset))
		remember(&d.zones.fixed, key, location)
	}
	return location
}
