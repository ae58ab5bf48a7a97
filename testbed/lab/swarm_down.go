package lab

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/docker"
)

// leftBehind is the error of a removal that could not reach every host.
type leftBehind struct{ error }

// removeSwarm removes what bears the lab's label, from the swarm and from each host.
func removeSwarm(ctx context.Context, r record) error {
	name, manager := r.Options.Name, docker.Client{Socket: r.DockerSocket}
	if err := removeLabelled(ctx, manager, name, docker.Services, docker.Secrets); err != nil {
		return err
	}
	hosts := r.Spread.Hosts
	failures := make([]error, len(hosts))
	var group sync.WaitGroup
	for i, h := range hosts {
		group.Go(func() {
			if err := clearHost(ctx, h.Engine, name); err != nil {
				failures[i] = fmt.Errorf("the host %s was not cleared (%w): when it is back, run 'docker system prune --all --filter label=%s' and 'docker volume rm %s' there",
					h, err, dockerLabel(name), serviceName(name))
			}
		})
	}
	group.Wait()
	if err := errors.Join(failures...); err != nil {
		return leftBehind{err}
	}
	return nil
}

// clearHost tries again while the engine answers, since Swarm is removing the same containers.
func clearHost(ctx context.Context, engine docker.Client, lab string) error {
	for deadline := time.Now().Add(exitTimeout); ; time.Sleep(200 * time.Millisecond) {
		if _, err := memberID(ctx, engine); err != nil {
			return err
		}
		if err := removeLabelled(ctx, engine, lab, docker.Containers, docker.Volumes, docker.Images); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}
