package config

import "github.com/shar-mesh/shar/internal/version"

// checkBuild refuses the options whose code the lean build lacks. It knows them all
// the same, so that one config file means one thing everywhere.
func (c *Config) checkBuild() error {
	switch {
	case !version.Lean:
	case c.Userspace:
		return version.LeftOut("--userspace")
	case c.Group != "":
		return version.LeftOut("--group")
	case c.Metrics != "":
		return version.LeftOut("--metrics")
	}
	return nil
}
