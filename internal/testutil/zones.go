package testutil

import (
	"encoding/binary"
	"time"
)

// ZoneData returns a file for time.LoadLocationFromTZData. Its zone changes between COLD, which is
// UTC, and WARM, an hour ahead, in each April and October. It does so the given number of times, up to 2037.
func ZoneData(transitions int) []byte {
	data := append([]byte("TZif"), make([]byte, 16)...)
	for _, count := range []int{0, 0, 0, transitions, 2, 10} {
		data = binary.BigEndian.AppendUint32(data, uint32(count))
	}
	for i := transitions - 1; i >= 0; i-- {
		at := time.Date(2037, time.October-time.Month(6*i), 1, 0, 0, 0, 0, time.UTC)
		data = binary.BigEndian.AppendUint32(data, uint32(at.Unix()))
	}
	for i := transitions - 1; i >= 0; i-- {
		data = append(data, byte(i%2))
	}
	data = append(data, 0, 0, 0, 0, 0, 0)       // an offset of 0, standard time, and the first name
	data = append(data, 0, 0, 0x0e, 0x10, 1, 5) // an offset of 3600, summer time, and the second name
	return append(data, "COLD\x00WARM\x00"...)
}
