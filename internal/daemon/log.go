package daemon

import (
	"bytes"
	"io"
	"time"
)

// LogWriter keeps a log's reader from stopping the daemon, as a paused terminal
// or a full pipe would. Lines beyond its queue are lost.
type LogWriter struct {
	lines   chan []byte
	flushed chan struct{}
}

// NewLogWriter starts to copy lines to w.
func NewLogWriter(w io.Writer) *LogWriter {
	l := &LogWriter{make(chan []byte, 512), make(chan struct{})}
	go func() {
		defer close(l.flushed)
		for line := <-l.lines; line != nil; line = <-l.lines {
			_, _ = w.Write(line) // There is nowhere to report it.
		}
	}()
	return l
}

func (l *LogWriter) Write(line []byte) (int, error) {
	select {
	case l.lines <- bytes.Clone(line):
	default:
	}
	return len(line), nil
}

// Close waits, for a second at most, until the lines so far are written.
func (l *LogWriter) Close() {
	timeout := time.After(time.Second)
	select {
	case l.lines <- nil:
	case <-timeout:
		return
	}
	select {
	case <-l.flushed:
	case <-timeout:
	}
}
