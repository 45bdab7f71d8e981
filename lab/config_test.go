package lab_test

import (
	"path/filepath"
	"reflect"
	"testing"

	"hlpr/configs"
	"hlpr/internal/testenv"
	"hlpr/lab"
	"hlpr/lab/topology"
)

func TestEachRouterOfEachExampleGetsAValidConfigurationWithItsPolicy(t *testing.T) {
	examples, err := filepath.Glob(testenv.Root("configs/labs/*.toml"))
	if len(examples) == 0 {
		t.Fatalf("no examples: %v", err)
	}
	for _, path := range examples {
		g, _, err := topology.Load(path)
		testenv.Check(t, err)
		for node, as := range g.ASes {
			c, err := configs.Source{Path: path + " " + as.Name, Text: string(lab.RouterConfig(g, topology.Node(node)))}.Parse()
			testenv.Check(t, err)
			if !reflect.DeepEqual(c.Policy, as.Policy) {
				t.Errorf("%s: %s has the policy %+v, want %+v", path, as.Name, c.Policy, as.Policy)
			}
		}
	}
}
