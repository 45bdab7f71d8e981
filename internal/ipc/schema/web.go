package schema

import "hlpr/internal/ipc/bus"

// Web is the interface of the optional web process. It has nothing of its own.
var Web = bus.Interface{Name: "web", Major: 1}
