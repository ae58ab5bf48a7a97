//go:build !lean

package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"
)

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// labProgress counts in place on a terminal, and elsewhere prints a line for
// every hundred nodes. finish ends a line that was cut short.
func labProgress(w io.Writer) (progress func(stage string, done, total int), finish func()) {
	terminal, open := isTerminal(w), false
	finish = func() {
		if open {
			_, _ = fmt.Fprintln(w)
		}
		open = false
	}
	return func(stage string, done, total int) {
		if terminal {
			_, _ = fmt.Fprintf(w, "\r%s: %d/%d", stage, done, total)
			if open = true; done == total {
				finish()
			}
		} else if done == total || done%100 == 0 {
			_, _ = fmt.Fprintf(w, "%s: %d/%d\n", stage, done, total)
		}
	}, finish
}

// progressLine is a log with one more line at its end, which is rewritten.
type progressLine struct {
	out   io.Writer
	next  time.Time
	shown bool
}

func (p *progressLine) Write(b []byte) (int, error) {
	p.clear()
	return p.out.Write(b)
}

func (p *progressLine) clear() {
	if p.shown {
		_, _ = io.WriteString(p.out, "\r\x1b[K")
		p.shown = false
	}
}

func (p *progressLine) show(phase string, elapsed time.Duration) {
	if now := time.Now(); now.After(p.next) {
		p.next, p.shown = now.Add(200*time.Millisecond), true
		_, _ = fmt.Fprintf(p.out, "\r\x1b[K%s: %.2f s simulated", phase, elapsed.Seconds())
	}
}
