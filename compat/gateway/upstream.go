package gateway

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// An upstream is the URL of the service behind the gateway. That answers two requests:
//
//	GET /document?tenant=T&id=A         the document, or status 404
//	GET /documents?tenant=T&id=A&id=B   an object with those of the documents that exist, by their IDs
type upstream string

// notFoundTTL is the longest time for which the gateway believes that a document does not exist.
const notFoundTTL = 10 * time.Second

// maxAnswerBytes bounds the memory that one answer of the upstream can take.
const maxAnswerBytes = 8 << 20

func newDocument(body json.RawMessage, ttl time.Duration) document {
	if body == nil {
		ttl = min(ttl, notFoundTTL)
	}
	return document{body, ttl}
}

func (u upstream) fetch(ctx context.Context, k key) (document, error) {
	body, ttl, err := u.ask(ctx, "/document", url.Values{"tenant": {k.Tenant}, "id": {k.ID}})
	return newDocument(body, ttl), err
}

// fetchMany is given keys of one tenant.
func (u upstream) fetchMany(ctx context.Context, keys []key) (map[key]document, error) {
	query := url.Values{"tenant": {keys[0].Tenant}}
	for _, k := range keys {
		query.Add("id", k.ID)
	}
	answer, ttl, err := u.ask(ctx, "/documents", query)
	if err != nil {
		return nil, err
	}
	var bodies map[string]json.RawMessage
	if err := json.Unmarshal(answer, &bodies); err != nil {
		return nil, fmt.Errorf("the upstream has sent no object: %w", err)
	}
	documents := make(map[key]document, len(keys))
	for _, k := range keys {
		documents[k] = newDocument(bodies[k.ID], ttl)
	}
	return documents, nil
}

// ask returns the JSON of an answer, which is nil for status 404, and how long that may be cached.
func (u upstream) ask(ctx context.Context, path string, query url.Values) (body json.RawMessage, ttl time.Duration, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, string(u)+path+"?"+query.Encode(), nil)
	if err != nil {
		return nil, 0, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, 0, err
	}
	defer func() { _ = response.Body.Close() }() // Nothing is lost if this fails.
	switch response.StatusCode {
	case http.StatusOK:
		err = json.NewDecoder(http.MaxBytesReader(nil, response.Body, maxAnswerBytes)).Decode(&body)
	case http.StatusNotFound:
	default:
		err = fmt.Errorf("the upstream has answered %s", response.Status)
	}
	return body, timeToLive(response.Header), err
}

// timeToLive returns how long the headers of an answer allow a shared cache to keep it. An answer that must
// never be served stale is not kept at all.
func timeToLive(header http.Header) time.Duration {
	ages := map[string]time.Duration{}
	for directive := range strings.SplitSeq(strings.ToLower(strings.Join(header.Values("Cache-Control"), ",")), ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(directive), "="); name {
		case "no-store", "no-cache", "private", "must-revalidate", "proxy-revalidate":
			return 0
		case "max-age", "s-maxage":
			ages[name] = seconds(value)
		}
	}
	maxAge, isForSharedCaches := ages["s-maxage"]
	if !isForSharedCaches {
		maxAge = ages["max-age"]
	}
	return maxAge - seconds(header.Get("Age"))
}

// seconds returns 0 for a text that is no number, and 68 years for any larger one.
func seconds(text string) time.Duration {
	n, _ := strconv.ParseUint(strings.Trim(text, `"`), 10, 31)
	return time.Duration(n) * time.Second
}
