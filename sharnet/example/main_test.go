package main

import (
	"strings"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

func TestAliceFetchesBobsPage(t *testing.T) {
	var out strings.Builder
	testenv.Check(t, run(t.Context(), testenv.FreeUDPPort(t), testenv.FreeUDPPort(t), &out))
	if !strings.HasPrefix(out.String(), "bob greets 10.") {
		t.Errorf("got %q", out.String())
	}
}
