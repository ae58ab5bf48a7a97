// Package proc follows processes through Linux's /proc, including those that an
// earlier command started.
package proc

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// Process is one process. Its start time tells it from a later one that gets
// the same ID. The zero Process is never alive.
type Process struct {
	PID     int    `json:"pid"`
	Started string `json:"started"`
}

// Find identifies the process that has this ID now.
func Find(pid int) Process {
	started, _ := stat(pid)
	return Process{pid, started}
}

// stat takes a process for alive until its last thread has gone, since only
// then are its sockets and devices closed.
func stat(pid int) (started string, alive bool) {
	data, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return "", false
	}
	const state, threads, startTime = 0, 17, 19 // counted from after the name
	fields := strings.Fields(string(data[strings.LastIndexByte(string(data), ')')+1:]))
	if len(fields) <= startTime {
		return "", false
	}
	return fields[startTime], fields[state] != "Z" || fields[threads] != "1"
}

// Alive reports whether the process still runs, or is paused.
func (p Process) Alive() bool {
	started, alive := stat(p.PID)
	return alive && started == p.Started
}

// Signal returns os.ErrProcessDone if the process has ended.
func (p Process) Signal(sig syscall.Signal) error {
	if !p.Alive() {
		return os.ErrProcessDone
	}
	return syscall.Kill(p.PID, sig)
}

// Wait returns when the process has ended.
func (p Process) Wait(limit time.Duration) error {
	for deadline := time.Now().Add(limit); p.Alive(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			return fmt.Errorf("process %d still runs after %s", p.PID, limit)
		}
	}
	return nil
}

// PrivateMemory returns a process's RssAnon in bytes.
func PrivateMemory(pid int) (uint64, error) {
	return kilobytes(fmt.Sprintf("/proc/%d/status", pid), "RssAnon:")
}

// AvailableMemory returns the machine's MemAvailable in bytes.
func AvailableMemory() (uint64, error) { return kilobytes("/proc/meminfo", "MemAvailable:") }

// Runnable returns how many threads are running or waiting for a processor, or 0
// if that is not known.
func Runnable() (n int) {
	data, _ := os.ReadFile("/proc/loadavg")
	var average float64
	_, _ = fmt.Sscanf(string(data), "%f %f %f %d/", &average, &average, &average, &n)
	return n
}

func kilobytes(path, key string) (uint64, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(string(data)) {
		if fields := strings.Fields(line); len(fields) == 3 && fields[0] == key {
			n, err := strconv.ParseUint(fields[1], 10, 64)
			return n << 10, err
		}
	}
	return 0, fmt.Errorf("%s has no %s line", path, key)
}
