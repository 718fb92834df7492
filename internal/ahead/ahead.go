// Package ahead prepares steps on other cores, while the caller takes earlier ones in order.
package ahead

// depth is how many steps are prepared, or wait prepared, at a time.
const depth = 32

// Step is the part of some work that must be done in order, by the caller.
type Step func() error

// Queue holds steps that are not yet taken. The zero value is ready to use, by one goroutine.
type Queue struct {
	waiting []chan Step // oldest first
}

// Prepare runs prepare on another goroutine, and queues the step that it returns. If the queue
// is full it takes the oldest step, and returns that step's error.
func (q *Queue) Prepare(prepare func() Step) error {
	prepared := make(chan Step, 1)
	go func() { prepared <- prepare() }()
	return q.add(prepared)
}

// Add is like [Queue.Prepare], for a step that needs no preparing.
func (q *Queue) Add(step Step) error {
	prepared := make(chan Step, 1)
	prepared <- step
	return q.add(prepared)
}

func (q *Queue) add(prepared chan Step) error {
	q.waiting = append(q.waiting, prepared)
	return q.takeAllBut(depth)
}

// Finish takes every step that is left, up to the first that fails.
func (q *Queue) Finish() error { return q.takeAllBut(0) }

func (q *Queue) takeAllBut(n int) error {
	for len(q.waiting) > n {
		step := <-q.waiting[0]
		q.waiting = q.waiting[1:]
		if err := step(); err != nil {
			q.Drop()
			return err
		}
	}
	return nil
}

// Drop empties the queue without taking its steps. When it returns, nothing is being prepared.
func (q *Queue) Drop() {
	for _, prepared := range q.waiting {
		<-prepared
	}
	q.waiting = nil
}
