package sim_test

import (
	"time"

	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

func evenDelay(topology.Edge) time.Duration { return time.Millisecond }

func settle(t interface{ Fatal(...any) }, n *sim.Network) {
	if !n.Run(time.Minute) {
		t.Fatal("the network does not go quiet")
	}
}
