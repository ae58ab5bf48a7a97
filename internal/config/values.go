package config

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/shar-mesh/shar"
)

// These flag values check themselves, so that a bad one in the file is reported
// with its line.

type idValue shar.ID

func (v *idValue) Type() string   { return "number" }
func (v *idValue) String() string { return shar.ID(*v).String() }

func (v *idValue) Set(text string) error {
	id, err := shar.ParseID(text)
	*v = idValue(id)
	return err
}

// number is a decimal integer within bounds.
type number struct {
	value       *int
	least, most int
}

func (n number) Type() string   { return "number" }
func (n number) String() string { return strconv.Itoa(*n.value) }

func (n number) Set(text string) error {
	value, err := strconv.Atoi(text)
	if err != nil || value < n.least || value > n.most {
		return fmt.Errorf("use a whole number from %d to %d", n.least, n.most)
	}
	*n.value = value
	return nil
}

// choice is one of a few words.
type choice struct {
	value *string
	words []string
}

func (c choice) Type() string   { return strings.Join(c.words, "|") }
func (c choice) String() string { return *c.value }

func (c choice) Set(text string) error {
	if text = strings.ToLower(text); !slices.Contains(c.words, text) {
		return fmt.Errorf("use one of %s", strings.Join(c.words, ", "))
	}
	*c.value = text
	return nil
}
