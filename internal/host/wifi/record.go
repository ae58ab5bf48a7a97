package wifi

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/shar-mesh/shar/internal/keystore/identity"
)

const recordVersion = 1

// record is how a card was before we took it. It is on disk from before the first
// change until after the last is undone, so it outlives a crash.
type record struct {
	Version int `json:"version"`
	// A reboot or a replugged card resets everything, and voids the record.
	Boot  string `json:"boot_id"`
	Index int    `json:"interface_index"`

	Kind uint32 `json:"interface_type"`
	Up   bool   `json:"up"`
	// Managed says that NetworkManager had it.
	Managed bool `json:"managed,omitempty"`
}

// readRecord returns nil if there is none, or only a damaged one, which must not
// keep a node off the air.
func readRecord(path string) (*record, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read how the card was before (%w): run with sudo, or choose another --state-dir", err)
	}
	r := new(record)
	err = json.Unmarshal(data, r)
	if r.Version > recordVersion {
		return nil, fmt.Errorf("%s is from a newer release: run that release once more and stop it, or delete the file", path)
	}
	if damaged := err != nil || r.Version != recordVersion || r.Kind == 0; damaged {
		return nil, nil
	}
	return r, nil
}

func (r *record) write(path string) error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return identity.WriteState(path, append(data, '\n'))
}

// original decides what a card goes back to, given the record that a crash may
// have left.
func original(card *Card, cell Cell, boot string, left *record) (*record, error) {
	r := &record{Version: recordVersion, Boot: boot, Index: card.Index, Kind: card.kind, Up: card.Up}
	asWeLeftIt := card.kind == kindIBSS || card.kind == kindMesh || !card.Up || left != nil && left.Managed && !card.Busy
	switch {
	case left != nil && left.Boot == boot && left.Index == card.Index && asWeLeftIt:
		return left, nil
	case card.Cell.Name == cell.Name:
		r.Kind = kindStation // The cell is ours but the record is lost: this is how cards start.
	case card.Busy:
		return nil, card.BusyProblem()
	}
	return r, nil
}
