package main

import "errors"

// runAs does what the name that the program was called by stands for, and returns
// the exit status.
func (e *env) runAs(program string) int {
	helper := e.helper(program)
	if helper == nil {
		return e.run()
	}
	var status exitStatus
	if err := helper(); err != nil && !errors.As(err, &status) {
		e.complain(err)
		return 1
	}
	return int(status)
}
