package keyspace

// Parts returns the number of parts.
func (k *Keyspace) Parts() int { return len(k.parts) }

// SetLargePartLen lets a test with few entries take the paths for both small and large parts.
func (k *Keyspace) SetLargePartLen(n int) { k.largePartLen = n }
