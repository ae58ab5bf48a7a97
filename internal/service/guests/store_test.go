package guests

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

func loadText(t *testing.T, text string) (*leases, error) {
	path := filepath.Join(t.TempDir(), storeName)
	testenv.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return load(path, start, slog.New(slog.DiscardHandler))
}

func TestTheStoredLeases(t *testing.T) {
	data, err := os.ReadFile("../../dev/compat/testdata/v0.2.0/alice/guests.json")
	testenv.Check(t, err)
	firstVersion := string(data)
	table, err := loadText(t, firstVersion)
	testenv.Check(t, err)
	if want := []Lease{{netip.MustParseAddr("10.128.1.9"), "02:00:00:00:00:01", "phone", start.Add(fullLease)}}; !slices.Equal(table.list(start), want) {
		t.Errorf("read %v", table.list(start))
	}
	for _, damaged := range []string{"", firstVersion[:40], strings.Replace(firstVersion, "/24", "/8", 1), strings.Replace(firstVersion, "1.9", "2.9", 1)} {
		if table, err := loadText(t, damaged); err != nil || len(table.list(start)) > 0 {
			t.Errorf("%q gave %v, %v", damaged, table, err)
		}
	}
	if _, err := loadText(t, `{"version":2}`); err == nil || !strings.Contains(err.Error(), "newer release") {
		t.Errorf("a newer file gave %v", err)
	}
}
