package rpki

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"time"

	"hlpr/configs"
	"hlpr/rpki"
)

// watchFile reads a file whenever it has changed.
func watchFile(ctx context.Context, c configs.RPKI, deliver func(*update) error) {
	var read os.FileInfo // as it was at the last attempt
	for first, tick := true, time.Tick(cmp.Or(c.Refresh, time.Second)); ; first = false {
		now, err := os.Stat(c.File)
		switch {
		case err != nil:
			read = nil
			_ = deliver(&update{err: err}) // only a delta can be refused
		case !now.Mode().IsRegular():
			read = nil
			_ = deliver(&update{err: fmt.Errorf("%s is not a regular file", c.File)})
		case !unchanged(read, now):
			u := &update{age: age{Updated: now.ModTime().UnixNano()}}
			data, err := rpki.ReadFile(c.File)
			u.err = err
			if err == nil {
				u.Data = *data
			}
			// Half of a CSV file is a sound file, so one that is being written must not replace our data.
			if first || pause(ctx, settling) && stillIs(now, c.File) {
				read = now
				_ = deliver(u)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

// settling is how long a changed file must stay as it is.
const settling = 200 * time.Millisecond

func stillIs(was os.FileInfo, path string) bool {
	now, err := os.Stat(path)
	return err == nil && unchanged(was, now)
}

func unchanged(was, now os.FileInfo) bool {
	return was != nil && os.SameFile(was, now) && was.Size() == now.Size() && was.ModTime().Equal(now.ModTime()) && was.Mode() == now.Mode()
}

// pause reports false if the context ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
