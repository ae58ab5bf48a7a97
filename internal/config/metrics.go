package config

import "github.com/shar-mesh/shar/internal/web"

func (c *Config) checkMetrics() error {
	if c.Metrics == "" {
		return nil
	}
	return web.CheckAddress("--metrics", c.Metrics)
}
