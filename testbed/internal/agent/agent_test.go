package agent

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
)

func TestOnlyTheOwnerIsObeyed(t *testing.T) {
	owner, agents := NewKeys()
	stranger, otherAgents := NewKeys()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var obeyed atomic.Int32
	go func() {
		_ = Serve(t.Context(), listener, agents, func(_ context.Context, order string, input io.Reader, answer func(string) error) error {
			obeyed.Add(1)
			rest, _ := io.ReadAll(input)
			return errors.Join(answer(order+string(rest)), errors.New("enough"))
		})
	}()
	order := func(keys Keys) (got string, err error) {
		client := NewClient[string, string](listener.Addr().String(), keys)
		err = client.Order(t.Context(), "order", strings.NewReader(" and input"), func(a string) error { got = a; return nil })
		return got, err
	}
	for who, keys := range map[string]Keys{
		"another lab's owner":                 {stranger.Own, owner.Peer},
		"another agent of this lab":           {agents.Own, owner.Peer},
		"the owner, who expects another host": {owner.Own, otherAgents.Peer},
	} {
		if _, err := order(keys); err == nil || obeyed.Load() != 0 {
			t.Errorf("%s was obeyed: %v", who, err)
		}
	}
	if got, err := order(owner); got != "order and input" || !errors.Is(err, Refusal("enough")) {
		t.Errorf("the owner got %q, %v", got, err)
	}
}
