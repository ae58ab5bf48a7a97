package lab

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/docker"
	"github.com/shar-mesh/shar/testbed/internal/netns"
	"github.com/shar-mesh/shar/testbed/internal/proc"
)

// Down removes the lab.
func (l *Lab) Down() error { return Down(l.Name()) }

// downTimeout bounds a removal, which no context may cut short.
const downTimeout = 10 * time.Minute

// Down removes the named lab, however far it was built: its containers and
// image, its namespaces with every process in them, and its files. A lab on
// a swarm goes even if a host is lost, and the error then says what is left there.
func Down(name string) error {
	if err := checkAccess(name); err != nil {
		return err
	}
	dir := filepath.Join(root, name)
	if _, err := os.Stat(dir); err != nil {
		return noSuchLab(name)
	}
	// The record is written before anything is made, so a lab without one is
	// an empty directory.
	var r record
	_ = readJSON(filepath.Join(dir, recordFile), &r)
	ctx, cancel := context.WithTimeout(context.Background(), downTimeout)
	defer cancel()
	if r.Options.Driver == Swarm {
		err := removeSwarm(ctx, r)
		if _, lost := errors.AsType[leftBehind](err); err != nil && !lost {
			return err
		}
		return errors.Join(err, os.RemoveAll(dir))
	}
	if r.Options.Driver == Docker {
		if err := removeContainers(ctx, docker.Client{Socket: r.DockerSocket}, name); err != nil {
			return err
		}
	}
	namespaces, _ := filepath.Glob(filepath.Join(dir, "*"+namespaceSuffix)) // the pattern is valid
	if err := endResidents(namespaces); err != nil {
		return err
	}
	for _, path := range namespaces {
		if err := netns.Remove(path); err != nil {
			return err
		}
	}
	return os.RemoveAll(dir)
}

// endResidents kills whatever runs in the namespaces. Looking there, and not in
// our records, also finds what a crashed Up or an Exec has left.
func endResidents(namespaces []string) error {
	const rounds = 10 // a process may fork while we look
	for range rounds {
		var killed []proc.Process
		for _, pid := range netns.Residents(namespaces) {
			if p := proc.Find(pid); p.Signal(syscall.SIGKILL) == nil {
				killed = append(killed, p)
			}
		}
		if len(killed) == 0 {
			return nil
		}
		for _, p := range killed {
			if err := p.Wait(exitTimeout); err != nil {
				return err
			}
		}
	}
	return errors.New("new processes keep appearing in the lab: stop what starts them, and run 'shard lab down' again")
}
