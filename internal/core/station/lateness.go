package station

import "time"

// OversleptAfter is how late a Tick must come to mean that the process was frozen, which
// gives no other notice. Neighbours keep a link through a shorter silence, and probe it.
const OversleptAfter = 8 * time.Second

// If another Tick was late within lateAgain before that, the processor is only busy, and
// greeting and probing everyone would keep it so.
const late, lateAgain = time.Second, 30 * time.Second

func (s *Station) noteLateness() {
	if s.dueAt == 0 || s.now-s.dueAt < late {
		return
	}
	if s.now-s.dueAt >= OversleptAfter && (s.lateAt == 0 || s.dueAt-s.lateAt >= lateAgain) {
		s.Links.Resume(s.now)
		if s.cfg.OnOverslept != nil {
			s.cfg.OnOverslept()
		}
	}
	s.lateAt = s.now
}
