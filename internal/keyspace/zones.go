package keyspace

import "unsafe"

// The time zones and IPv6 zones of all entries lie outside the records, and are never evicted. So
// that they cannot crowd out the entries, they may together take as much memory as one entry may.

// admitZones makes the formats keep the new zones of an entry, and counts their memory. If the entry
// or its zones do not fit, it keeps none of them and returns an error.
func (c *call) admitZones(key, value unsafe.Pointer) error {
	k := c.k
	if k.keyFormat.NewZonesIn(key).Bytes == 0 && k.valueFormat.NewZonesIn(value).Bytes == 0 {
		return nil
	}
	if !k.fits(k.keyFormat.Size(key) + k.valueFormat.SizeOnTrial(value)) {
		return ErrTooLarge
	}

	// Look again under the lock, since another call may just have added the same zones.
	k.zonesMu.Lock()
	defer k.zonesMu.Unlock()
	inKey, inValue := k.keyFormat.NewZonesIn(key), k.valueFormat.NewZonesIn(value)
	bytes := inKey.Bytes + inValue.Bytes
	if bytes > 0 && !k.fits(k.zoneBytes+bytes) {
		return errTooManyZones
	}
	inKey.Add()
	inValue.Add()
	k.zoneBytes += bytes
	k.bytes.Add(int64(bytes))
	c.addedBytes += bytes
	return nil
}
