package testenv

import (
	"fmt"
	"strings"
	"testing"
)

// Located fails the test unless each line of an error starts with the file's name, and any line number is within its text.
func Located(t testing.TB, err error, file, text string) {
	t.Helper()
	for fault := range strings.Lines(err.Error()) {
		var line int
		place, named := strings.CutPrefix(fault, file+":")
		_, _ = fmt.Sscanf(place, "%d:", &line) // a fault of the whole file has none
		if !named || line > 1+strings.Count(text, "\n")+strings.Count(text, "\r") || strings.Contains(fault, "%!") && !strings.Contains(text, "%") {
			t.Fatalf("the fault %q is garbled, or names no place in the file; the whole error is %q", fault, err)
		}
	}
}
