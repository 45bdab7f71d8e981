// This program is compiled with a release. It prints what that makes of a configuration or a lab file.
package main

import (
	"encoding/json"
	"log"
	"os"

	"hlpr/configs"
	"hlpr/lab"
	"hlpr/lab/topology"
)

func main() {
	read := map[string]func(string) (any, error){"config": readConfig, "lab": readLab}[os.Args[1]]
	content, err := read(os.Args[2])
	if err == nil {
		err = json.NewEncoder(os.Stdout).Encode(content)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func readConfig(path string) (any, error) { return configs.Load(path) }

func readLab(path string) (any, error) {
	g, _, err := topology.Load(path)
	if err != nil {
		return nil, err
	}
	var routers []string
	for node := range topology.Node(len(g.ASes)) {
		routers = append(routers, string(lab.RouterConfig(g, node)))
	}
	return map[string]any{"graph": g, "routers": routers}, nil
}
