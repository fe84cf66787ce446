package gateway

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dict/dict"
)

// patience is how long a test waits for something that should happen at once.
const patience = 20 * time.Second

// A world is an upstream and a gateway in front of it, with a clock that stands still until a test moves it.
// Each document is the number of the upstream's request that has asked for it. Only the ID "none" does not exist.
type world struct {
	t           *testing.T
	gateway     *Gateway
	url, origin string
	elapsed     atomic.Int64

	mu           sync.Mutex
	asked        []string // the IDs of each request to the upstream
	cacheControl string
	isDown       bool
	hold         chan struct{} // Unless it is nil, the upstream answers only once it is closed.
}

func newWorld(t *testing.T, cacheControl string) *world {
	w := &world{t: t, cacheControl: cacheControl}
	w.origin = w.serve(http.HandlerFunc(w.answer))
	w.restart()
	return w
}

func (w *world) serve(handler http.Handler) (url string) {
	server := httptest.NewServer(handler)
	w.t.Cleanup(server.Close)
	return server.URL
}

func (w *world) restart() {
	w.gateway = New(w.origin, func() time.Time { return time.Unix(1e9, w.elapsed.Load()) })
	w.url = w.serve(w.gateway.Handler())
}

func (w *world) wait(d time.Duration) { w.elapsed.Add(int64(d)) }

func (w *world) change(fn func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	fn()
}

func (w *world) requests() (asked []string) {
	w.change(func() { asked = w.asked })
	return asked
}

func (w *world) answer(out http.ResponseWriter, r *http.Request) {
	ids := r.URL.Query()["id"]
	w.mu.Lock()
	w.asked = append(w.asked, strings.Join(ids, " "))
	number, isDown, hold := len(w.asked), w.isDown, w.hold
	out.Header().Set("Cache-Control", w.cacheControl)
	w.mu.Unlock()
	if hold != nil {
		<-hold
	}

	numbers := map[string]int{}
	for _, id := range ids {
		numbers[id] = number
	}
	delete(numbers, "none")
	switch {
	case isDown:
		out.WriteHeader(http.StatusServiceUnavailable)
	case r.URL.Path == "/documents":
		respond(out, numbers, nil)
	case len(numbers) == 0:
		http.NotFound(out, r)
	default:
		respond(out, number, nil)
	}
}

// fetch returns the body of an answer, or its status if that is not 200, or the error.
func fetch(ctx context.Context, url string) string {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err.Error()
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		return response.Status
	}
	return strings.TrimSpace(string(body))
}

func (w *world) get(tenant, id string) string {
	return fetch(w.t.Context(), w.url+"/document?tenant="+tenant+"&id="+id)
}

func (w *world) getMany(ids ...string) string {
	return fetch(w.t.Context(), w.url+"/documents?tenant=t&id="+strings.Join(ids, "&id="))
}

func (w *world) await(condition func() bool) {
	require.Eventually(w.t, condition, patience, time.Millisecond)
}

// startHeld returns once a request for the document "a" has reached the upstream, which answers when release is called.
func (w *world) startHeld(ctx context.Context) (answer <-chan string, release func()) {
	hold, result, before := make(chan struct{}), make(chan string, 1), len(w.requests())
	w.change(func() { w.hold = hold })
	go func() { result <- fetch(ctx, w.url+"/document?tenant=t&id=a") }()
	w.await(func() bool { return len(w.requests()) > before })
	return result, func() { close(hold) }
}

func TestADocumentLivesAsLongAsTheUpstreamSays(t *testing.T) {
	w := newWorld(t, "public, max-age=60")
	assert.Equal(t, "1", w.get("t", "a"))
	w.wait(59 * time.Second)
	assert.Equal(t, "1", w.get("t", "a"))
	assert.Zero(t, w.gateway.documents.Stats().StaleHits)

	w.wait(time.Second)
	assert.Equal(t, "1", w.get("t", "a"))
	w.await(func() bool { return w.get("t", "a") == "2" })
	assert.Len(t, w.requests(), 2)
}

func TestWhatMustNotBeStoredIsNot(t *testing.T) {
	w := newWorld(t, "no-store")
	assert.Equal(t, []string{"1", `{"a":2}`, "3"}, []string{w.get("t", "a"), w.getMany("a"), w.get("t", "a")})
}

func TestTheHeadersGiveTheTimeToLive(t *testing.T) {
	for _, test := range []struct {
		cacheControl []string
		age          string
		want         time.Duration
	}{
		{nil, "", 0},
		{[]string{`Max-Age="60"`}, "20", 40 * time.Second},
		{[]string{"s-maxage=0 , max-age=60"}, "", 0},
		{[]string{"max-age=60", "private"}, "", 0},
		{[]string{"max-age=soon"}, "", 0},
		{[]string{"max-age=99999999999999999999"}, "-5", (1<<31 - 1) * time.Second},
	} {
		assert.Equal(t, test.want, timeToLive(http.Header{"Cache-Control": test.cacheControl, "Age": {test.age}}), "%v", test)
	}
}

func TestNotFoundIsCachedBriefly(t *testing.T) {
	w := newWorld(t, "max-age=3600")
	assert.Equal(t, []string{"404 Not Found", "404 Not Found", "{}"}, []string{w.get("t", "none"), w.get("t", "none"), w.getMany("none")})
	assert.Len(t, w.requests(), 1)
	w.wait(notFoundTTL)
	w.get("t", "none")
	w.await(func() bool { return len(w.requests()) == 2 })
}

func TestStaleDocumentsAnswerThroughAnOutage(t *testing.T) {
	w := newWorld(t, "max-age=60")
	w.get("t", "a")
	w.change(func() { w.isDown = true })
	w.wait(time.Hour)
	for range 50 {
		assert.Equal(t, "1", w.get("t", "a"))
	}
	w.await(func() bool { return w.gateway.documents.Stats().LoadErrors == 1 })
	assert.Equal(t, []string{"a", "a"}, w.requests(), "the upstream is not overrun")
	assert.Equal(t, "502 Bad Gateway", w.get("t", "new"))

	w.change(func() { w.isDown = false })
	w.await(func() bool {
		w.wait(time.Millisecond * 100)
		return w.get("t", "a") == "4"
	})
}

func TestABatchAsksOnlyForWhatIsMissing(t *testing.T) {
	w := newWorld(t, "max-age=60")
	w.get("t", "a")
	for range 2 {
		assert.JSONEq(t, `{"a":1,"b":2,"c":2}`, w.getMany("a", "b", "none", "c", "b"))
	}
	assert.Equal(t, "2", w.get("t", "c"))
	assert.Equal(t, []string{"a", "b none c"}, w.requests())
}

func TestACancelledRequestStillFillsTheCache(t *testing.T) {
	w := newWorld(t, "max-age=60")
	ctx, cancel := context.WithCancel(t.Context())
	answer, release := w.startHeld(ctx)
	cancel()
	assert.Contains(t, <-answer, "canceled")
	release()
	assert.Equal(t, "1", w.get("t", "a"))
}

func TestAPurgeTakesAllOfOneTenant(t *testing.T) {
	w := newWorld(t, "max-age=60")
	w.get("t", "stale")
	w.wait(time.Minute)
	w.get("t", "live")
	w.get("other", "live")
	answer, release := w.startHeld(t.Context())
	assert.Equal(t, 2, w.gateway.Purge("t"))
	release()
	assert.Equal(t, "4", <-answer)
	assert.Equal(t, []string{"5", "6", "7", "3"}, []string{w.get("t", "stale"), w.get("t", "live"), w.get("t", "a"), w.get("other", "live")})
}

func TestARestartIsWarm(t *testing.T) {
	w, path := newWorld(t, "max-age=60"), filepath.Join(t.TempDir(), "documents.dict")
	require.NoError(t, w.gateway.Load(path), "the first start has no file")
	w.getMany("a", "none")
	require.NoError(t, w.gateway.Save(path))

	w.restart()
	require.NoError(t, w.gateway.Load(path))
	assert.Equal(t, []string{"1", "404 Not Found"}, []string{w.get("t", "a"), w.get("t", "none")})
	assert.Len(t, w.requests(), 1)

	require.NoError(t, os.WriteFile(path, []byte("damaged"), 0o600))
	assert.ErrorIs(t, w.gateway.Load(path), dict.ErrCorrupt)
}

func TestPrometheusGetsTheStatistics(t *testing.T) {
	w, registry := newWorld(t, "max-age=60"), prometheus.NewPedanticRegistry()
	require.NoError(t, registry.Register(w.gateway))
	for range 3 {
		w.get("t", "a")
	}
	page := fetch(t.Context(), w.serve(promhttp.HandlerFor(registry, promhttp.HandlerOpts{})))
	for _, line := range []string{"hits_total 2", "misses_total 1", "loads_total 1", "entries 1", fmt.Sprint("bytes ", w.gateway.documents.MemoryUsage())} {
		assert.Contains(t, page, "\ngateway_cache_"+line+"\n")
	}
}
