package pionlog

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/pion/logging"
)

// Logger is a pion logger and its own factory. Pion's warnings and errors are
// mostly about single packets, which any stranger can send, so they are logged at
// the debug level, and the rest below it. The text may hold a peer's, so it is an
// attribute, which handlers escape.
type Logger struct {
	Log *slog.Logger
	// OnDebug, if set, is called for each message of pion's debug level.
	OnDebug func()

	scope string
}

const levelChatter = slog.LevelDebug - 4

// NewLogger returns the logger for one part of pion.
func (l Logger) NewLogger(scope string) logging.LeveledLogger {
	l.scope = scope
	return leveled{l}
}

type leveled struct{ Logger }

func (l leveled) printf(level slog.Level, format string, args ...any) {
	if ctx := context.Background(); l.Log.Enabled(ctx, level) {
		l.Log.Log(ctx, level, "pion/"+l.scope, "text", fmt.Sprintf(format, args...))
	}
}

// Traces come with every packet, and their arguments race with pion's goroutines.
func (leveled) Trace(string)          {}
func (leveled) Tracef(string, ...any) {}

func (l leveled) Debugf(format string, args ...any) {
	if l.OnDebug != nil {
		l.OnDebug()
	}
	l.printf(levelChatter, format, args...)
}

func (l leveled) Infof(format string, args ...any)  { l.printf(levelChatter, format, args...) }
func (l leveled) Warnf(format string, args ...any)  { l.printf(slog.LevelDebug, format, args...) }
func (l leveled) Errorf(format string, args ...any) { l.printf(slog.LevelDebug, format, args...) }
func (l leveled) Debug(text string)                 { l.Debugf("%s", text) }
func (l leveled) Info(text string)                  { l.Infof("%s", text) }
func (l leveled) Warn(text string)                  { l.Warnf("%s", text) }
func (l leveled) Error(text string)                 { l.Errorf("%s", text) }
