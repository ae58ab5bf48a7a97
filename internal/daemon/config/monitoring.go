package config

import (
	"io"
	"log/slog"

	"github.com/shar-mesh/shar/internal/admin/web"
)

func (c *Config) checkMetrics() error {
	if c.Metrics == "" {
		return nil
	}
	return web.CheckAddress("--metrics", c.Metrics)
}

// Logger writes to w at the chosen level, in the chosen format. Both formats
// quote text that holds control characters.
func (c *Config) Logger(w io.Writer) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.LogLevel)) // The flag admits only valid levels.
	if c.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level}))
	}
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: level}))
}
