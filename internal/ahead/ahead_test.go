package ahead

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"
)

func TestStepsAreTakenInOrder(t *testing.T) {
	var q Queue
	var got, want []int
	secondDone := make(chan struct{})
	for i := range 3 * depth {
		want = append(want, i)
		step := Step(func() error {
			got = append(got, i)
			return nil
		})
		prepare := func() Step {
			switch i {
			case 0:
				<-secondDone
			case 1:
				close(secondDone)
			}
			return step
		}
		var err error
		if i%3 == 2 {
			err = q.Add(step)
		} else {
			err = q.Prepare(prepare)
		}
		if err != nil || len(want)-len(got) > depth {
			t.Fatalf("step %d: %v, with %d taken", i, err, len(got))
		}
	}
	if err := q.Finish(); err != nil || !slices.Equal(got, want) {
		t.Fatalf("%v, %v", err, got)
	}
}

func TestNoStepFollowsOneThatFails(t *testing.T) {
	var q Queue
	var prepared atomic.Int32
	taken, failure := 0, errors.New("no room")
	for range depth {
		err := q.Prepare(func() Step {
			prepared.Add(1)
			return func() error {
				taken++
				return failure
			}
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	if err := q.Finish(); !errors.Is(err, failure) || prepared.Load() != depth {
		t.Fatalf("%v, with %d prepared", err, prepared.Load())
	}
	if err := q.Finish(); err != nil || taken != 1 {
		t.Fatalf("%v, with %d taken", err, taken)
	}
}
