package routing

import (
	"fmt"
	"strings"
)

// Names spells the values of an enumeration, each at its own index.
type Names[T ~uint8] []string

// Of returns the name of a value.
func (n Names[T]) Of(v T) string {
	if int(v) < len(n) && n[v] != "" {
		return n[v]
	}
	return fmt.Sprintf("unknown (%d)", uint8(v))
}

// Parse reads a name, in any case.
func (n Names[T]) Parse(v *T, text []byte) error {
	var choices []string
	for i, name := range n {
		if name == "" {
			continue
		}
		if strings.EqualFold(name, strings.TrimSpace(string(text))) {
			*v = T(i)
			return nil
		}
		choices = append(choices, name)
	}
	return fmt.Errorf("%q is not one of %s", text, strings.Join(choices, ", "))
}
