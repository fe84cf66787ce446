package keyspace

// Shards returns the number of shards.
func (k *Keyspace) Shards() int { return len(k.shards) }

// SetLargeShardLen lets a test with few entries take the paths for both small and large shards.
func (k *Keyspace) SetLargeShardLen(n int) { k.largeShardLen = n }
