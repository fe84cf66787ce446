package dict

import "sync/atomic"

// An intent says what access may do besides looking.
type intent uint8

const (
	peeking intent = iota // nothing
	tending               // a call's share of the upkeep
	adding                // that, and add an absent key if it is easy; see justAdded
)

// justAdded is the pos of a place whose key access has added. The caller must set
// its value.
const justAdded = ^position(0)

// access is where every single-key call of a Dict begins.
//
// Its body is a second copy of locate and insert, for the common case alone: an
// integer or short string key, no rehash, no snapshot. It makes no call on the way
// to its result, so it keeps everything in registers. Without it, BenchmarkHit
// takes about 1.8 times as long.
func (d *Dict[K, V]) access(key K, intent intent) place[K, V] {
	var digest, head, tail uint64
	switch {
	case isWord(d.quick, &key):
		digest = digestWord(word(&key))
	case isString(d.quick, &key) && isShort(asString(&key)):
		head, tail = halves(asString(&key), len(asString(&key)))
		digest = digestHalves(head, tail, len(asString(&key)))
	default:
		return d.accessSlowly(key, intent)
	}
	at := place[K, V]{hash: mix(digest, d.secret), version: d.version}
	i := d.main.index(at.hash)
	l := d.main.leaf(i)
	if l.pages.first == nil {
		return at
	}
	p := l.page(i)
	if p.buckets.first == nil {
		return at
	}
	b := p.bucket(i)
	if m := b.tags.match(at.hash); m != 0 {
		at.pos = m.first()
		at.entry = b.slot(at.pos)
		if isWord(d.quick, &key) {
			if word(&at.entry.key) == word(&key) {
				return at
			}
		} else if s, n := asString(&at.entry.key), len(asString(&key)); len(s) == n {
			if h, t := halves(s, n); h == head && t == tail {
				return at
			}
		}
		return d.locate(key, at.hash)
	}
	if b.filter&filterBit(at.hash) != 0 {
		return d.searchChain(key, at.hash, p, b.chain)
	}
	if intent != adding || d.hooks != nil || d.main.len >= d.main.cap() || b.tags.used() == bucketSlots && p.free == 0 {
		return at
	}
	d.beginWrite(at.version)
	if b.tags.used() < bucketSlots {
		at.entry = b.push(at.hash)
	} else {
		at.entry = p.pushNode(b, at.hash)
	}
	at.entry.key, at.pos = key, justAdded
	d.main.count(l, p, 1)
	d.edits++
	d.endWrite()
	return at
}

func (d *Dict[K, V]) accessSlowly(key K, intent intent) place[K, V] {
	digest := d.digest(key)
	if intent != peeking && d.busy() {
		return d.accessByDigest(key, digest)
	}
	return d.locate(key, mix(digest, d.secret))
}

// accessByDigest is access for a key that is hashed already, as by Concurrent.
func (d *Dict[K, V]) accessByDigest(key K, digest uint64) place[K, V] {
	if d.busy() {
		d.touch(mix(digest, d.secret))
		d.tend()
	}
	return d.locate(key, mix(digest, d.secret))
}

// touch starts loading the bucket for hash, so that other work can overlap the
// cache miss. The load is atomic only so that the compiler keeps it.
func (v *view[K, V]) touch(hash uint64) {
	if t := v.tableOf(hash); t.len > 0 {
		if _, b := t.find(t.index(hash)); b != nil {
			atomic.LoadUint32(&b.filter)
		}
	}
}

// setQuick must follow every change to what it reads.
func (d *Dict[K, V]) setQuick() {
	if d.quick = d.kind; d.busy() || !d.main.exists() {
		d.quick = unsetKeys
	}
}
