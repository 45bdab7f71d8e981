package process

import (
	"os"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
)

// A Log is the log of a process. It goes to standard error, and a reload can change its level and format.
type Log struct {
	zerolog.Logger
	text   zerolog.ConsoleWriter
	asJSON atomic.Bool
}

// NewLog returns the log of the named process. There is one to a process.
func NewLog(name string, config configs.Log) *Log {
	const field = "process"
	zerolog.TimeFieldFormat = time.RFC3339Nano
	l := &Log{text: zerolog.ConsoleWriter{
		Out: os.Stderr, NoColor: true, TimeFormat: time.DateTime + ".000", FieldsExclude: []string{field},
		PartsOrder: []string{zerolog.TimestampFieldName, zerolog.LevelFieldName, field, zerolog.MessageFieldName},
	}}
	l.Logger = zerolog.New(l).With().Timestamp().Str(field, name).Logger()
	l.Configure(config)
	return l
}

// Configure sets the level and the format.
func (l *Log) Configure(config configs.Log) {
	zerolog.SetGlobalLevel(config.Level)
	l.asJSON.Store(config.Format == configs.JSON)
}

// Write takes a line from the logger.
func (l *Log) Write(line []byte) (int, error) {
	if l.asJSON.Load() {
		return os.Stderr.Write(line)
	}
	return l.text.Write(line)
}
