package bus

import (
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// A watchdog tells systemd, or hlpr run, that the process is ready, and then that its loop still turns.
// Without either of them it does nothing.
type watchdog struct {
	interval time.Duration // zero if nobody is watching
	fed      time.Time
}

func newWatchdog() watchdog {
	const feedsPerTimeout = 5
	timeout, _ := daemon.SdWatchdogEnabled(false) // a malformed setting is no watchdog
	return watchdog{interval: timeout / feedsPerTimeout}
}

func (w *watchdog) feed() {
	if now := time.Now(); w.interval > 0 && now.Sub(w.fed) >= w.interval/2 {
		w.fed = now
		notify(daemon.SdNotifyWatchdog)
	}
}

// notify ignores errors: whoever misses a notification acts on that.
func notify(state string) { _, _ = daemon.SdNotify(false, state) }
