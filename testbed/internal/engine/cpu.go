package engine

import "time"

// CPU is a model of a limited processor. A node is called only once a core has spent
// PerEvent on the frame or timer, and so finds its clock late.
type CPU struct {
	PerEvent time.Duration
	// Cores is how many all nodes share, in turns. With 0, each has its own.
	Cores int
}

const (
	// inboxLimit is how many frames wait for a node. A timer always finds room.
	inboxLimit = 256
	// timeSlice is how long a node may keep a core that others wait for.
	timeSlice = 3 * time.Millisecond
)

type processor struct {
	CPU
	inUse   int
	waiting []*Port
}

// Limit gives the nodes a limited processor. Call it before any node is attached.
func (e *Engine) Limit(cpu CPU) {
	if e.cpu.CPU = cpu; cpu.PerEvent != 0 && cpu.Cores != 0 {
		e.serial = true
		for _, p := range e.ports {
			p.shard = 0
		}
	}
}

// await puts an event in the inbox.
func (p *Port) await(ev *event) {
	if ev.kind != timer && len(p.inbox) >= inboxLimit {
		p.Dropped++
		return
	}
	if p.inbox = append(p.inbox, *ev); !p.scheduled {
		p.askForCore(ev.at)
	}
}

func (p *Port) askForCore(now time.Duration) {
	c := &p.engine.cpu
	p.scheduled, p.ran = true, 0
	if c.Cores != 0 {
		if c.inUse == c.Cores {
			c.waiting = append(c.waiting, p)
			return
		}
		c.inUse++
	}
	p.work(now)
}

func (p *Port) work(now time.Duration) {
	p.ran += p.engine.cpu.PerEvent
	p.schedule(event{kind: served, at: now + p.engine.cpu.PerEvent}, p.index)
}

// serve hands the node the first event in its inbox, and passes the core on if due.
func (p *Port) serve(now time.Duration) {
	if len(p.inbox) > 0 {
		if ev := shift(&p.inbox); p.Running() {
			ev.at = now
			p.call(&ev)
		}
	}
	if len(p.inbox) > 0 && p.ran < timeSlice {
		p.work(now)
		return
	}
	if c := &p.engine.cpu; len(c.waiting) > 0 {
		shift(&c.waiting).work(now)
	} else if c.Cores != 0 {
		c.inUse--
	}
	if p.scheduled = false; len(p.inbox) > 0 {
		p.askForCore(now)
	}
}
