package routing

import (
	"fmt"
	"math"
	"strconv"
)

// A Cost is the additive metric of a link or a route.
type Cost uint32

const (
	// DefaultCost is the cost of a link for which none is configured.
	DefaultCost Cost = 1
	// MaxLinkCost is the most that one link may cost. The least is 1.
	MaxLinkCost Cost = 1<<24 - 1
	// MaxCost is where the cost of a route saturates.
	MaxCost = Infinite - 1
	// Infinite is the cost of a link that is down, and of no route.
	Infinite Cost = math.MaxUint32
)

// Plus adds two costs. A finite sum never becomes Infinite.
func (c Cost) Plus(d Cost) Cost {
	if c == Infinite || d == Infinite {
		return Infinite
	}
	return Cost(min(uint64(c)+uint64(d), uint64(MaxCost)))
}

func (c Cost) String() string {
	if c == Infinite {
		return "infinite"
	}
	return strconv.FormatUint(uint64(c), 10)
}

// A Preference ranks routes of one kind ahead of their costs, the highest first. The default is zero.
type Preference int16

// LocalPrefs is a network's scheme of LOCAL_PREF: the value for each relation. The customers' is the highest.
// The zero LocalPrefs stands for the default scheme.
type LocalPrefs struct {
	Customer uint32 `json:"customer"`
	Peer     uint32 `json:"peer"`
	Provider uint32 `json:"provider"`
}

func (s LocalPrefs) String() string {
	return fmt.Sprintf("{customer = %d, peer = %d, provider = %d}", s.Customer, s.Peer, s.Provider)
}
