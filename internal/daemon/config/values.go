package config

import (
	"errors"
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

// Plainly rewords the refusal of one of pflag's own kinds of value, which speaks
// of the function that parsed it. Other errors stay as they are.
func Plainly(err error) error {
	switch bad, ok := errors.AsType[*strconv.NumError](err); {
	case !ok:
		return err
	case bad.Func == "ParseBool":
		return errors.New("use true or false")
	case errors.Is(err, strconv.ErrRange):
		return errors.New("use a smaller number")
	case bad.Func == "ParseUint":
		return errors.New("use a whole number, with no sign")
	}
	return errors.New("use a whole number")
}
