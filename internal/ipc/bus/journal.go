package bus

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// journalVersion is the version of a journal: a CBOR sequence of this number, then batches.
const journalVersion = 1

// A journal is rewritten when most of it is history. A long row counts as many.
const (
	leastJournal = 1 << 14
	bytesPerRow  = 64
)

// A journal is a reader of a table that happens to be a file. It gets each change before any other
// reader does, so after a crash it is never behind them. It is not synced to disk: it has to outlast a
// process, and routes do not outlast the machine.
type journal[K, V comparable] struct {
	reader[K, V]
	path         string
	file         *os.File
	snapshotRows int
	rows         int // that it has had since it was last rewritten
}

// Persist keeps the table in a file, and starts it from what an earlier process left there, unless that
// process has been gone for longer than maxAge. A journal that cannot be used is logged and done without.
func (t *Table[K, V]) Persist(path string, maxAge time.Duration) {
	if err := t.restore(path, maxAge); err != nil && !errors.Is(err, fs.ErrNotExist) {
		t.node.log.Warn().Err(err).Str("file", path).Msg("cannot restore a table; starting it empty")
	}
	t.journal = &journal[K, V]{path: path}
	t.schedule()
}

// Persisted reports whether the table has a journal.
func (t *Table[K, V]) Persisted() bool { return t.journal != nil }

// Unpersist stops the table's journal, if it has one, and removes the file, which an earlier process may have left.
func (t *Table[K, V]) Unpersist(path string) {
	t.closeJournal()
	_ = os.Remove(path) // mostly there is none
}

func (t *Table[K, V]) restore(path string, maxAge time.Duration) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || time.Since(info.ModTime()) > maxAge {
		return err
	}
	in := decodeMode.NewDecoder(bufio.NewReader(file))
	var version int
	if err := in.Decode(&version); err != nil || version != journalVersion {
		return errors.Join(fmt.Errorf("it is not a journal of version %d", journalVersion), err)
	}
	for {
		var b batch[K, V]
		if in.Decode(&b) != nil {
			return nil // the end, or a batch that was cut short before any reader had it
		} else if b.check() != nil {
			return nil // damage ends a journal in the same way
		}
		b.each(func(k K, v V, present bool) {
			if present {
				t.rows.Set(k, v)
			} else {
				t.rows.Delete(k)
			}
		})
	}
}

func (t *Table[K, V]) writeJournal() {
	j := t.journal
	if j == nil {
		return
	}
	var err error
	if j.file == nil || j.rows > 4*max(t.Len(), j.snapshotRows)+leastJournal {
		err = t.rewriteJournal()
	}
	if err == nil {
		err = t.appendJournal()
	}
	if err != nil {
		t.node.log.Warn().Err(err).Str("file", j.path).Msg("cannot keep a journal; a restart of this process will not be graceful")
		t.closeJournal()
		_ = os.Remove(j.path) // if it stays, it soon is too old to be used
	}
}

// rewriteJournal replaces the history with a snapshot.
func (t *Table[K, V]) rewriteJournal() (err error) {
	j := t.journal
	if j.file != nil {
		j.file.Close()
	}
	if err := os.MkdirAll(filepath.Dir(j.path), 0o700); err != nil {
		return err
	}
	j.file, err = os.OpenFile(j.path+".new", os.O_CREATE|os.O_TRUNC|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	j.reader, j.rows = *t.newReader(readerState{}), 0
	if err := errors.Join(encodeMode.NewEncoder(j.file).Encode(journalVersion), t.appendJournal()); err != nil {
		return err
	}
	j.snapshotRows = j.rows
	return os.Rename(j.path+".new", j.path)
}

func (t *Table[K, V]) appendJournal() error {
	for j := t.journal; j.owes(); {
		b := &t.node.batcher
		data, err := b.encode(header{Complete: t.fillBatch(&j.reader)})
		if err == nil {
			_, err = j.file.Write(data)
		}
		j.rows += max(b.rows, len(data)/bytesPerRow)
		if err != nil {
			return err
		}
	}
	return nil
}

// touchJournal shows that the journal's owner is alive.
func (t *Table[K, V]) touchJournal(now time.Time) {
	if t.journal != nil {
		_ = os.Chtimes(t.journal.path, now, now) // a missing file only makes a restart ungraceful
	}
}

func (t *Table[K, V]) closeJournal() {
	if t.journal != nil && t.journal.file != nil {
		t.journal.file.Close()
	}
	t.journal = nil
}
