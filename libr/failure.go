package libr

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/edit"
	"github.com/librfs/librfs/libr/internal/selector"
)

type severeError struct{ error }

func (e severeError) Unwrap() error { return e.error }

// severe marks an error that ends the run.
func severe(err error) error { return severeError{err} }

// stops reports whether err ends the run.
func stops(err error) bool {
	interrupted := errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
	return interrupted || errors.As(err, new(severeError))
}

// A kind is a library, a sublibrary or a member, with VSE's id for a missing one.
type kind struct{ noun, id string }

var (
	libraryKind    = kind{"library", "L101I"}
	sublibraryKind = kind{"sublibrary", "L042I"}
	memberKind     = kind{"member", "L082I"}
)

// checkName applies VSE's rule to one part of a name.
func (k kind) checkName(part string) error {
	most := 8
	if k == libraryKind {
		most = 7
	}
	if !selector.Valid(part, most) {
		return fmt.Errorf("%q cannot be part of a %s's name, which has 1 to %d of A-Z, 0-9, $, # and @",
			part, k.noun, most)
	}
	return nil
}

// A missingError is a name that matches nothing.
type missingError struct {
	kind    kind
	name    string
	generic bool
	// malformed is set for a name that VSE would not have accepted.
	malformed error
}

func (k kind) missing(name string, parts ...string) error {
	e := &missingError{kind: k, name: name}
	for _, part := range parts {
		prefix, generic := strings.CutSuffix(part, "*")
		e.generic = e.generic || generic || part == selector.OneLetter
		if prefix != "" && prefix != selector.OneLetter && e.malformed == nil {
			e.malformed = k.checkName(strings.ToUpper(prefix))
		}
	}
	return e
}

func (e *missingError) Error() string {
	switch {
	case e.malformed != nil:
		return fmt.Sprintf("there is no %s %s, and %v", e.kind.noun, e.name, e.malformed)
	case e.generic:
		return fmt.Sprintf("no %s matches %s", e.kind.noun, e.name)
	}
	return fmt.Sprintf("there is no %s %s", e.kind.noun, e.name)
}

var errMSHP = errors.New("under MSHP control: only a step with PARM='MSHP' can change it")

// messageID returns the id that programs look for in a listing, or else.
func messageID(err error, otherwise string) string {
	var missing *missingError
	switch {
	case errors.As(err, &missing):
		return missing.kind.id
	case errors.Is(err, core.ErrNoSpace):
		return "L201I"
	case errors.Is(err, core.ErrReadOnly), errors.Is(err, fs.ErrPermission),
		errors.Is(err, errMSHP), errors.Is(err, core.ErrNotHolder):
		return "L163I"
	}
	return otherwise
}

// report lists the failure of the statement on the given line, and returns its code.
func (r *run) report(line int, err error) int {
	misfit, isMisfit := errors.AsType[*edit.Error](err)
	namesCard := errors.As(err, new(*deck.LineError)) || isMisfit && misfit.Line != 0
	if !namesCard {
		err = &deck.LineError{Line: line, Err: err}
	}
	r.printf("%s %v", messageID(err, "ERROR:"), err)
	r.logFailure(r.onTape + err.Error())
	r.code = max(r.code, Failed)
	return Failed
}

// warnf lists why the command under way returns at least the given code.
func (s *step) warnf(code int, format string, args ...any) {
	label := "WARNING: "
	if code == Difference {
		label = ""
	}
	s.printf(label+format, args...)
	s.result = max(s.result, code)
}

// tolerate turns the error for something missing into a warning.
func (s *step) tolerate(err error) error {
	var missing *missingError
	if !errors.As(err, &missing) || missing.malformed != nil {
		return err
	}
	s.printf("%s %v", missing.kind.id, err)
	s.result = max(s.result, Warning)
	return nil
}
