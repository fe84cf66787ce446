package gateway

import (
	"encoding/json"
	"net/http"
)

// Handler returns the handler for the clients of the gateway. It answers the same two requests as the upstream.
func (g *Gateway) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /document", g.serveOne)
	mux.HandleFunc("GET /documents", g.serveMany)
	return mux
}

func (g *Gateway) serveOne(w http.ResponseWriter, r *http.Request) {
	d, err := g.get(r.Context(), key{r.FormValue("tenant"), r.FormValue("id")})
	if err == nil && d.Body == nil {
		http.NotFound(w, r)
		return
	}
	respond(w, d.Body, err)
}

func (g *Gateway) serveMany(w http.ResponseWriter, r *http.Request) {
	var keys []key
	for _, id := range r.URL.Query()["id"] {
		keys = append(keys, key{r.FormValue("tenant"), id})
	}
	documents, err := g.getMany(r.Context(), keys)
	bodies := map[string]json.RawMessage{}
	for k, d := range documents {
		if d.Body != nil {
			bodies[k.ID] = d.Body
		}
	}
	respond(w, bodies, err)
}

func respond[T any](w http.ResponseWriter, body T, err error) {
	if err != nil {
		http.Error(w, "the upstream has failed", http.StatusBadGateway)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // This fails only if the client has gone.
}
