package compat

import (
	"errors"
	"io"
	"iter"
	"maps"
	"testing"

	burntsushi "github.com/BurntSushi/toml"
	"github.com/fxamacker/cbor/v2"
	goccy "github.com/goccy/go-yaml"
	pelletier "github.com/pelletier/go-toml/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/vmihailenco/msgpack/v5"
	yamlorg "go.yaml.in/yaml/v3"
	yaml2 "gopkg.in/yaml.v2"
	yaml3 "gopkg.in/yaml.v3"
	k8s "sigs.k8s.io/yaml"

	"github.com/dict/dict"
)

type server struct {
	Host  string
	Ports [2]int
}

var servers = map[string]server{"web": {"a.example", [2]int{80, 443}}, "10": {}, "true": {Host: "b: c"}}

// A document has one field, for a map or what stands for one.
type document[T any] struct{ Servers T }

type store interface {
	Insert(iter.Seq2[string, server])
	All() iter.Seq2[string, server]
	Snapshot() *dict.Snapshot[string, server]
}

// stores returns a dict of each form, with the entries of m.
func stores(m map[string]server) []store {
	all := []store{
		dict.New[string, server](), dict.NewPacked[string, server](),
		dict.NewConcurrent[string, server](), dict.NewConcurrentPacked[string, server](),
	}
	for _, d := range all {
		d.Insert(maps.All(m))
	}
	return all
}

// forms returns stores, and a snapshot of each.
func forms(m map[string]server) (all []any) {
	for _, d := range stores(m) {
		all = append(all, d, d.Snapshot())
	}
	return all
}

type yamlPackage struct {
	marshal   func(any) ([]byte, error)
	unmarshal func([]byte, any) error
}

func withEachYAML(t *testing.T, test func(t *testing.T, p yamlPackage)) {
	t.Helper()
	for name, p := range map[string]yamlPackage{
		"yaml.v2": {yaml2.Marshal, yaml2.Unmarshal}, "yaml.v3": {yaml3.Marshal, yaml3.Unmarshal},
		"go.yaml.in": {yamlorg.Marshal, yamlorg.Unmarshal}, "goccy": {goccy.Marshal, goccy.Unmarshal},
		"k8s": {k8s.Marshal, func(text []byte, into any) error { return k8s.Unmarshal(text, into) }},
	} {
		t.Run(name, func(t *testing.T) { test(t, p) })
	}
}

func (p yamlPackage) text(t *testing.T, from any) string {
	t.Helper()
	text, err := p.marshal(from)
	require.NoError(t, err)
	return string(text)
}

func TestYAMLIsWrittenAsForAMap(t *testing.T) {
	withEachYAML(t, func(t *testing.T, p yamlPackage) {
		for _, m := range []map[string]server{servers, {}} {
			for _, d := range forms(m) {
				assert.Equal(t, p.text(t, m), p.text(t, d))
				assert.Equal(t, p.text(t, document[any]{m}), p.text(t, document[any]{d}))
			}
		}
	})
}

func TestYAMLIsReadAsForAMap(t *testing.T) {
	withEachYAML(t, func(t *testing.T, p yamlPackage) {
		old := map[string]server{"old": {Host: "kept"}, "web": {Host: "replaced"}}
		for _, text := range []string{p.text(t, servers), "{}", "a: &x {host: h}\nb: *x\n"} {
			// Goccy would drop the old entries of a map. The others keep them, as a dict always does.
			var decoded map[string]server
			require.NoError(t, p.unmarshal([]byte(text), &decoded))
			want := maps.Clone(old)
			maps.Copy(want, decoded)
			for _, d := range stores(old) {
				require.NoError(t, p.unmarshal([]byte(text), d))
				assert.Equal(t, want, maps.Collect(d.All()), text)
			}
		}

		text := []byte(p.text(t, document[any]{servers}))
		var plain document[*dict.Dict[string, server]]
		var shared document[*dict.Concurrent[string, server]]
		require.NoError(t, p.unmarshal(text, &plain))
		require.NoError(t, p.unmarshal(text, &shared))
		assert.Equal(t, servers, maps.Collect(plain.Servers.All()))
		assert.Equal(t, servers, maps.Collect(shared.Servers.All()))
	})
}

func TestYAMLThatAMapRefusesChangesNothing(t *testing.T) {
	withEachYAML(t, func(t *testing.T, p yamlPackage) {
		for _, text := range []string{"[1, 2]", "word", "a: {host: h}\nb: 7\n", "a: {ports: [x, y]}"} {
			want := p.unmarshal([]byte(text), new(map[string]server))
			require.Error(t, want, text)
			for _, d := range stores(servers) {
				got := p.unmarshal([]byte(text), d)
				require.Error(t, got, text)
				assert.Equal(t, rootCause(want).Error(), rootCause(got).Error())
				assert.Equal(t, servers, maps.Collect(d.All()))
			}
		}
	})
}

func rootCause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}

func TestOtherEncodersFailAndNameTheCure(t *testing.T) {
	for name, marshal := range map[string]func(any) ([]byte, error){
		"BurntSushi/toml": burntsushi.Marshal, "pelletier/go-toml": pelletier.Marshal, "cbor": cbor.Marshal, "msgpack": msgpack.Marshal,
		"msgpack with options": func(from any) ([]byte, error) {
			e := msgpack.NewEncoder(io.Discard)
			e.SetCustomStructTag("json")
			e.SetOmitEmpty(true)
			return nil, e.Encode(from)
		},
	} {
		for _, d := range forms(servers) {
			for _, from := range []any{d, document[any]{d}} {
				_, err := marshal(from)
				require.ErrorContains(t, err, "maps.Collect", name)
			}
		}
		_, err := marshal(document[any]{maps.Collect(stores(servers)[0].All())})
		require.NoError(t, err, name)
	}
}

func TestOtherDecodersFailInsteadOfStoringNothing(t *testing.T) {
	for name, p := range map[string]yamlPackage{
		"BurntSushi/toml": {burntsushi.Marshal, burntsushi.Unmarshal},
		"cbor":            {cbor.Marshal, cbor.Unmarshal},
		"msgpack":         {msgpack.Marshal, msgpack.Unmarshal},
	} {
		data := []byte(p.text(t, document[any]{servers}))
		assert.Error(t, p.unmarshal(data, new(document[*dict.Dict[string, server]])), name)
		assert.Error(t, p.unmarshal(data, new(document[*dict.Concurrent[string, server]])), name)
	}
}

func TestYAMLIsNotDecodedIntoASnapshot(t *testing.T) {
	withEachYAML(t, func(t *testing.T, p yamlPackage) {
		err := p.unmarshal([]byte(p.text(t, document[any]{servers})), new(document[*dict.Snapshot[string, server]]))
		assert.ErrorContains(t, err, "decode into a *Dict")
	})
}

func TestAFieldThatIsNotAPointerIsNotSilentlyEmpty(t *testing.T) {
	var doc document[dict.Dict[string, server]]
	doc.Servers.Insert(maps.All(servers))
	withEachYAML(t, func(t *testing.T, p yamlPackage) {
		if text, err := p.marshal(&doc); err != nil {
			require.ErrorContains(t, err, "pointer")
		} else {
			assert.Equal(t, p.text(t, document[any]{servers}), string(text))
		}
	})
}
