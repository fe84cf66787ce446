package policy

// This file makes the shards go through a queue at the same pace, so that its oldest entries in the whole cache
// are judged first, wherever they lie and however large they are.
//
// Each shard counts its laps of each queue. Passing one of n entries is 1/n of a lap. A shard may go on for as
// long as it is not far ahead of the slowest one, so a store usually evicts from the shard that it has locked.

// A position is a number of laps, in fixed point. It wraps around.
type position uint64

// A shard may be up to maxLead ahead of the slowest one.
const lap, maxLead position = 1 << 32, 1 << 30

func (a position) isAfter(b position) bool { return int64(a-b) > 0 }

// A front says when the oldest entry in one queue of a shard is due.
type front struct {
	due  position // where the shard will be once it has passed that entry
	step position // how far one entry takes it, or 0 if the queue is empty
}

// resize adjusts a front to the length of its queue. The hand is the position of the slowest shard.
func (f *front) resize(length int, hand position) {
	old := *f
	if length == 0 {
		*f = front{}
		return
	}
	f.step = max(lap/position(length), 1)
	f.due += f.step - old.step
	switch {
	case old.step == 0:
		f.due = hand + f.step
	case hand.isAfter(f.due): // A queue that has grown does not have to catch up with its new entries.
		f.due = hand
	}
}

func (p *Policy) hand(q Queue) position { return position(p.hands[q].Load()) }

// published returns when the front is due, or 0 if its queue is empty.
func (f front) published() position {
	if f.step == 0 {
		return 0
	}
	return max(f.due, 1)
}

// publishFronts tells the policy when the shard is due. The caller must hold the lock of the policy.
func (s *Shard) publishFronts() {
	s.policy.dues[s.index] = [2]position{s.fronts[0].published(), s.fronts[1].published()}
}

// moveHand finds the shard that is furthest behind in a queue, and returns its index. It returns -1 if that queue
// is empty in all shards. The caller must hold the lock.
func (p *Policy) moveHand(q Queue) (slowest int) {
	slowest = -1
	for i, dues := range p.dues {
		if dues[q] != 0 && (slowest < 0 || p.dues[slowest][q].isAfter(dues[q])) {
			slowest = i
		}
	}
	if slowest >= 0 && p.dues[slowest][q] != p.hand(q) {
		p.hands[q].Store(uint64(p.dues[slowest][q]))
	}
	return slowest
}

// WhoseTurn returns the index of the shard that should pass the next entry of a queue. That is s itself, unless
// it is too far ahead or has no such entry. The result is -1 if no shard has one.
func (s *Shard) WhoseTurn(q Queue) (index int) {
	if s.hasTurn(q) {
		return int(s.index)
	}
	p := s.policy
	p.mu.Lock()
	defer p.mu.Unlock()
	s.publishFronts()
	if slowest := p.moveHand(q); !s.hasTurn(q) {
		return slowest
	}
	return int(s.index)
}

func (s *Shard) hasTurn(q Queue) bool {
	f := s.fronts[q]
	return f.step != 0 && !f.due.isAfter(s.policy.hand(q)+maxLead)
}
