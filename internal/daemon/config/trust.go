package config

import (
	"errors"
	"os"

	"github.com/shar-mesh/shar/internal/keystore/identity"
)

// KeyVariable is the environment variable that may hold the mesh key.
const KeyVariable = "SHARD_KEY"

var errNoTrust = errors.New("choose who may join: --open for anyone in range, --key-file (or " + KeyVariable + ") with a key from 'shard keygen', or --ca and --cert")

func (c *Config) checkTrust() error {
	inEnvironment := os.Getenv(KeyVariable) != ""
	switch {
	case (c.CA == "") != (c.Cert == ""):
		return errors.New("--ca and --cert go together: see 'shard ca --help'")
	case c.Open && c.CA != "":
		return errors.New("--open and --ca contradict each other: keep one")
	case c.Open && c.KeyFile != "":
		return errors.New("--open and --key-file contradict each other: keep one")
	case c.Open && inEnvironment:
		return errors.New("--open contradicts the key in " + KeyVariable + ": drop the flag, or unset the variable")
	case !c.Open && c.KeyFile == "" && c.CA == "" && !inEnvironment:
		return errNoTrust
	}
	return nil
}

// Keys reads the mesh keys anew: from the key file, or else the environment. The
// first is used to send. An open mesh has none, and one with an authority needs none.
func (c *Config) Keys() ([]identity.Key, error) {
	switch {
	case c.Open, c.KeyFile == "" && os.Getenv(KeyVariable) == "":
		return nil, nil
	case c.KeyFile != "":
		return identity.ReadKeyFile(c.KeyFile, c.Mesh)
	}
	return identity.ReadKeyVariable(KeyVariable, c.Mesh)
}

// TrustChosen reports whether the options say who may join.
func (c *Config) TrustChosen() bool { return c.checkTrust() == nil }
