package configs_test

import (
	"strings"
	"testing"
)

func TestTheRPKITableNeedsOneSource(t *testing.T) {
	for keys, want := range map[string]string{
		"":                            "either a server",
		"server = 'a:1'\nfile = '/a'": "either a server",
		"server = '192.0.2.1'":        "not a host and a port",
		"file = 'vrps.json'":          "absolute path",
		"file = '/a'\nretry = 1":      "retry is for a server",
		"server = 'a:1'\nrefresh = 9\nexpire = 9": "longer than refresh",
	} {
		if _, err := load(t, minimal+"[rpki]\n"+keys); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", keys, err, want)
		}
	}
}
