package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/internal/filekind"
)

// logFlags say how a mount logs.
type logFlags struct {
	file, level string
	json        bool
}

func (f *logFlags) add(flags *pflag.FlagSet) {
	flags.StringVar(&f.file, "log", "", "append the log to `FILE` (default: standard error; in the background, "+
		"mount.log in the store)")
	flags.StringVar(&f.level, "log-level", "info", "log from `LEVEL` up: debug (every request), info, warn or error")
	flags.BoolVar(&f.json, "log-json", false, "log one JSON object a line")
}

// open returns the logger. It also gets what the FUSE library prints.
func (f *logFlags) open(e *env) (zerolog.Logger, error) {
	level, err := zerolog.ParseLevel(f.level)
	if err != nil || level < zerolog.DebugLevel || level > zerolog.ErrorLevel {
		return zerolog.Nop(), fmt.Errorf("--log-level is debug, info, warn or error, not %q", f.level)
	}
	var out io.Writer = os.Stderr
	if f.file != "" {
		if out, err = openLog(f.file); err != nil {
			return zerolog.Nop(), err
		}
	}
	if !f.json {
		plain := f.file != "" || !e.Caller().ErrTerminal
		out = zerolog.ConsoleWriter{Out: out, NoColor: plain, TimeFormat: time.DateTime}
	}
	logger := zerolog.New(out).Level(level).With().Timestamp().Logger()
	log.SetFlags(0)
	log.SetOutput(logger)
	return logger, nil
}

// openLog opens a file to append to. One that a crash has left with zeros in it is still a log.
func openLog(name string) (*os.File, error) {
	err := host.CheckKind(name, func(k filekind.Kind) bool { return !k.Marked() })
	if err != nil && !errors.Is(err, fs.ErrPermission) { // A log need not be readable.
		return nil, err
	}
	return os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
}
