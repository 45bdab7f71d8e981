package hlp

import (
	"fmt"
	"strings"
)

// names spells the values of an enumeration, each at its own index.
type names[T ~uint8] []string

func (n names[T]) of(v T) string {
	if int(v) < len(n) && n[v] != "" {
		return n[v]
	}
	return fmt.Sprintf("unknown (%d)", uint8(v))
}

func (n names[T]) parse(v *T, text []byte) error {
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
