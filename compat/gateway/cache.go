// Package gateway is an example to copy: a small API gateway that caches the JSON documents of many tenants.
// This file has all of its caching.
package gateway

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"time"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
)

type key struct{ Tenant, ID string }

// A document is what the upstream has said about one key.
type document struct {
	Body json.RawMessage // nil for "not found", which is cached like any other answer
	TTL  time.Duration
}

// A Gateway answers for an upstream. Any number of goroutines may use it at once.
type Gateway struct {
	upstream  upstream
	documents *cache.Cache[key, document]
}

// New returns a gateway for the upstream at a URL. Now is its clock, and may be nil for the real time.
func New(url string, now func() time.Time) *Gateway {
	return &Gateway{upstream(url), cache.New(cache.Options[key, document]{
		MaxBytes:    64 << 20,
		Stale:       time.Hour,       // Old answers carry the gateway through an outage of this length.
		LoadTimeout: 5 * time.Second, // A request that is cancelled still fills the cache.
		SipHash:     true,            // The clients choose the keys.
		Now:         now,
	})}
}

func (g *Gateway) get(ctx context.Context, k key) (document, error) {
	return g.documents.GetOrLoadFor(ctx, k, func(ctx context.Context, k key) (document, time.Duration, error) {
		d, err := g.upstream.fetch(ctx, k)
		return d, d.TTL, err
	})
}

func (g *Gateway) getMany(ctx context.Context, keys []key) (map[key]document, error) {
	return cache.GetOrLoadManyFor(ctx, g.documents, keys, g.upstream.fetchMany, func(_ key, d document) time.Duration { return d.TTL })
}

// Purge removes the documents of a tenant, also those that are stale or are being fetched. It returns how many there were.
func (g *Gateway) Purge(tenant string) int {
	return g.documents.DeleteKeys(func(k key) bool { return k.Tenant == tenant })
}

// Save writes the documents to a file, for the next start.
func (g *Gateway) Save(path string) error { return dict.SaveFile(path, g.documents) }

// Load reads what Save has written, if there is such a file. The gateway may serve meanwhile.
func (g *Gateway) Load(path string) error {
	if err := dict.LoadFile(path, g.documents); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
