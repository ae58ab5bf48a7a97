package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/shar-mesh/shar"
)

// Run runs a program in the node's network, as Exec does but with any driver, and
// returns its exit code. On a swarm it is a program of the node's host. "shard" need
// not be on PATH. The program is interrupted when the context ends.
func (l *Lab) Run(ctx context.Context, id shar.ID, args []string, stdin io.Reader, stdout, stderr io.Writer) (code int, err error) {
	i, err := l.node(id)
	if err != nil {
		return 0, err
	}
	if len(args) == 0 {
		return 0, errors.New("there is nothing to run: name a program")
	}
	if l.agents == nil {
		program := l.program(ctx, args)
		program.Stdin, program.Stdout, program.Stderr = stdin, stdout, stderr
		return l.runToEnd(id, program)
	}
	err = l.agents.stream(ctx, l.spread.Place[i], order{Verb: doExec, Node: id, Args: args}, stdin, func(out outcome) (err error) {
		if code = out.Exit; len(out.Output) > 0 && stdout != nil {
			_, err = stdout.Write(out.Output)
		} else if len(out.Errors) > 0 && stderr != nil {
			_, err = stderr.Write(out.Errors)
		}
		return err
	})
	if ctx.Err() != nil {
		return signalled + int(syscall.SIGINT), nil
	}
	return code, err
}

// signalled, plus the signal, is the exit code that a shell gives a program that one ended.
const signalled = 128

func (l *Lab) program(ctx context.Context, args []string) *exec.Cmd {
	name := args[0]
	if _, err := os.Stat(l.options.Binary); err == nil && name == "shard" {
		name = l.options.Binary
	} else if self, err := os.Executable(); err == nil && name == "shard" {
		name = self // the lab's own has been removed since
	}
	program := exec.CommandContext(ctx, name, args[1:]...)
	program.Cancel = func() error { return program.Process.Signal(os.Interrupt) }
	return program
}

func (l *Lab) runToEnd(id shar.ID, program *exec.Cmd) (code int, err error) {
	if err := l.Exec(id, program); err != nil {
		return 0, fmt.Errorf("cannot run %s: %w", program.Args[0], err)
	}
	if err := program.Wait(); program.ProcessState == nil {
		return 0, err
	}
	if status, ok := program.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return signalled + int(status.Signal()), nil
	}
	return program.ProcessState.ExitCode(), nil
}

// execFor is an agent's side of Run.
func (l *Lab) execFor(ctx context.Context, o order, input io.Reader, answer func(outcome) error) error {
	program := l.program(ctx, o.Args)
	program.Stdout = writerFunc(func(p []byte) error { return answer(outcome{Output: p}) })
	program.Stderr = writerFunc(func(p []byte) error { return answer(outcome{Errors: p}) })
	program.WaitDelay = 2 * time.Second // for one that ignores the interrupt, or leaves its output to a child
	stdin, err := program.StdinPipe()
	if err != nil {
		return err
	}
	defer stdin.Close()
	go func() { _, _ = io.Copy(stdin, input); _ = stdin.Close() }()
	code, err := l.runToEnd(o.Node, program)
	if err != nil {
		return err
	}
	return answer(outcome{Exit: code})
}

type writerFunc func([]byte) error

func (f writerFunc) Write(p []byte) (int, error) { return len(p), f(p) }
