package dict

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
// Its body is a second copy of locate and insert, for the common case alone: a key
// that fits in two words, no rehash, no snapshot, no false match of a tag. It makes
// no call on its way, which about halves the time of BenchmarkHit.
func (d *Dict[K, V]) access(key K, intent intent) place[K, V] {
	var digest, head, tail uint64 // head and tail are the whole key
	switch {
	case isWord(d.quick, &key):
		head = word(&key)
		digest = digestWord(head)
	case isString(d.quick, &key) && isShort(asString(&key)):
		head, tail = halves(asString(&key), len(asString(&key)))
		digest = digestHalves(head, tail, len(asString(&key)))
	case isPair(d.quick, &key):
		head, tail = pair(&key)
		digest = digestHalves(head, tail, 0)
	default:
		return d.accessSlowly(key, intent)
	}
	hash := mix(digest, d.secret)
	i := d.main.index(hash)
	l := d.main.leaf(i)
	if l.pages.first == nil || l.page(i).buckets.first == nil {
		return place[K, V]{hash: hash, version: d.version}
	}
	p := l.page(i)
	b := p.bucket(i)
	if m := b.tags.match(hash); m != 0 {
		e, h, t := b.slot(m.first()), ^head, tail // unequal, until read
		switch {
		case isWord(d.quick, &key):
			h = word(&e.key)
		case isPair(d.quick, &key):
			h, t = pair(&e.key)
		case len(asString(&e.key)) == len(asString(&key)):
			h, t = halves(asString(&e.key), len(asString(&key)))
		}
		if h == head && t == tail {
			return place[K, V]{e, hash, m.first(), d.version}
		}
		return d.locate(key, hash)
	}
	if b.filter&filterBit(hash) != 0 {
		return d.searchChain(key, hash, p, b.chain)
	}
	if intent != adding || d.hooks != nil || d.main.len >= d.main.cap() || b.tags.used() == bucketSlots && p.free == 0 {
		return place[K, V]{hash: hash, version: d.version}
	}
	d.beginWrite(d.version)
	var e *entry[K, V]
	if b.tags.used() < bucketSlots {
		e = b.push(hash)
	} else {
		e = p.pushNode(b, hash)
	}
	e.key = key
	d.main.count(l, p, 1)
	d.edits++
	d.endWrite()
	return place[K, V]{entry: e, pos: justAdded}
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
		if d.next.exists() && d.main.bytes+d.next.bytes > cachedBytes {
			d.touchBucket(mix(digest, d.secret)) // the step hides the cache miss
		}
		d.tend()
	}
	return d.locate(key, mix(digest, d.secret))
}

// setQuick must follow every change to what it reads.
func (d *Dict[K, V]) setQuick() {
	if d.quick = d.kind; d.busy() || !d.main.exists() {
		d.quick = unsetKeys
	}
}
