package keyspace

import "unsafe"

// Shards returns the number of shards.
func (k *Keyspace) Shards() int { return len(k.shards) }

// SetLargeShardLen lets a test with few entries take the paths for both small and large shards.
func (k *Keyspace) SetLargeShardLen(n int) { k.largeShardLen = n }

// Reloads returns how many jobs are running in the background.
func (k *Keyspace) Reloads() int { return int(k.reloads.running.Load()) }

// PeekStale is [Keyspace.Peek] that also finds a stale entry.
func (k *Keyspace) PeekStale(key, value unsafe.Pointer) bool {
	return k.find(key, value, acceptsStale).deadline != 0
}

// ShardIndex returns the index of the shard for a key of type int.
func (k *Keyspace) ShardIndex(key int) int {
	return k.set.IndexOf(k.storage.Digest(unsafe.Pointer(&key)))
}

// WouldTryRenewal reports whether the next Set of a key of type int takes the fast path.
func (k *Keyspace) WouldTryRenewal(key int) bool {
	return k.hasFastRenewal && k.shards[k.ShardIndex(key)].lastSet() == renewed
}
