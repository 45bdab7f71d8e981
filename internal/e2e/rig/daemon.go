package rig

// A Daemon is a router of another make, at the hub of a star.
type Daemon interface {
	// Start runs it as the provider of all spokes. If it is restarting, it does so gracefully.
	Start(restarting bool)
	// AwaitKernel returns once packets can follow the routes that it has.
	AwaitKernel()
}

func only(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}
