package keyspace

// Parts returns the number of parts.
func (k *Keyspace) Parts() int { return len(k.parts) }
