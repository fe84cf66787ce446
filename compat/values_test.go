package compat

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/miekg/dns"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/vmihailenco/msgpack/v5"
	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/dict/dict"
	"github.com/dict/dict/cache"
	"github.com/dict/dict/internal/testutil"
)

// protobufOptions returns options with a codec for the messages of type *M.
func protobufOptions[M any, P interface {
	*M
	proto.Message
}]() cache.Options[string, P] {
	return cache.Options[string, P]{
		Marshal: func(dst []byte, m P) ([]byte, error) { return proto.MarshalOptions{}.MarshalAppend(dst, m) },
		Unmarshal: func(data []byte) (P, error) {
			m := P(new(M))
			return m, proto.Unmarshal(data, m)
		},
	}
}

// readBack stores a value, and returns it as read from that cache and from a restarted one. It damages
// the first copy that it reads.
func readBack[V any](t *testing.T, o cache.Options[string, V], val V, damage func(V)) (copies [2]V) {
	before, after := cache.New(o), cache.New(o)
	require.NoError(t, before.Set("key", val))
	first, _ := before.Get("key")
	damage(first)
	_, err := after.ReadFrom(bytes.NewReader(testutil.Save(t, before)))
	require.NoError(t, err)
	copies[0], _ = before.Get("key")
	copies[1], _ = after.Get("key")
	return copies
}

func TestProtobufMessagesAreCachedByACodec(t *testing.T) {
	file := protodesc.ToFileDescriptorProto(descriptorpb.File_google_protobuf_descriptor_proto)
	for _, got := range readBack(t, protobufOptions[descriptorpb.FileDescriptorProto](), file, func(m *descriptorpb.FileDescriptorProto) { m.MessageType[0].Reset() }) {
		assert.True(t, proto.Equal(file, got))
	}
	for _, got := range readBack(t, protobufOptions[timestamppb.Timestamp](), &timestamppb.Timestamp{}, func(m *timestamppb.Timestamp) { m.Seconds++ }) {
		assert.True(t, proto.Equal(&timestamppb.Timestamp{}, got), "a message of no bytes is a value too")
	}

	c := cache.New(protobufOptions[structpb.Value]())
	require.NoError(t, c.Set("key", structpb.NewBoolValue(true)))
	assert.ErrorIs(t, c.Set("key", structpb.NewStringValue("\xff")), proto.Error)
	assert.Zero(t, c.Len())
}

func TestDNSAnswersAreCachedByACodec(t *testing.T) {
	answer := new(dns.Msg).SetQuestion("example.org.", dns.TypeMX)
	for _, line := range []string{"example.org. 300 IN MX 10 mail.example.org.", "mail.example.org. 60 IN AAAA 2001:db8::1"} {
		record, err := dns.NewRR(line)
		require.NoError(t, err)
		answer.Answer = append(answer.Answer, record)
	}
	o := cache.Options[string, *dns.Msg]{
		Marshal: func(dst []byte, m *dns.Msg) ([]byte, error) { return m.PackBuffer(dst[:cap(dst)]) },
		Unmarshal: func(data []byte) (*dns.Msg, error) {
			m := new(dns.Msg)
			return m, m.Unpack(data)
		},
	}
	for _, got := range readBack(t, o, answer, func(m *dns.Msg) { m.Answer[0].Header().Ttl = 0 }) {
		assert.Equal(t, answer.String(), got.String())
	}
}

func TestARefusalOfAForeignTypeIsShortAndNamesTheCodec(t *testing.T) {
	type wrapped struct{ At *timestamppb.Timestamp }
	for i, test := range []struct {
		construct func()
		lines     int
	}{
		{func() { cache.New(cache.Options[int, *structpb.Struct]{}) }, 3},
		{func() { cache.New(cache.Options[int, []descriptorpb.FileDescriptorProto]{}) }, 3},
		{func() { cache.New(cache.Options[int, wrapped]{}) }, 3},
		{func() { dict.NewPacked[int, *structpb.Struct]() }, 2},
		{func() { cache.New(cache.Options[int, *dns.Msg]{}) }, 6},
	} {
		message := fmt.Sprint(testutil.Recovered(test.construct))
		assert.Equal(t, test.lines, 1+strings.Count(message, "\n"), message)
		assert.Contains(t, message, "Options.Marshal and Options.Unmarshal", i)
		assert.NotContains(t, message, "MessageState", i)
	}
}

func TestWhatDecodersLeaveInAnAnyIsCached(t *testing.T) {
	source := map[string]any{"name": "ada", "age": 36, "big": uint64(1 << 63), "ratio": 0.5, "tags": []any{true, nil, -1}, "key": []byte{1}, "born": time.Unix(1e9, 0).UTC()}
	for _, format := range []struct {
		marshal   func(any) ([]byte, error)
		unmarshal func([]byte, any) error
	}{{json.Marshal, json.Unmarshal}, {yaml.Marshal, yaml.Unmarshal}, {msgpack.Marshal, msgpack.Unmarshal}, {cbor.Marshal, cbor.Unmarshal}} {
		data, err := format.marshal(source)
		require.NoError(t, err)
		var decoded map[string]any
		require.NoError(t, format.unmarshal(data, &decoded))
		for _, got := range readBack(t, cache.Options[string, map[string]any]{}, decoded, func(m map[string]any) { clear(m["tags"].([]any)) }) {
			assert.Equal(t, decoded, got)
		}
	}
}
