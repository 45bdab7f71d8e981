// This program is compiled with a release. It prints the tables of the router in a directory, and what its methods answer.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"time"

	"hlpr/ipc"
)

type client struct {
	ctx     context.Context
	node    *ipc.Node
	reports map[string]func() any
}

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	node, err := ipc.Dial(ipc.Dir(os.Args[1]))
	check(err)
	defer node.Close()
	c := client{ctx, node, map[string]func() any{}}
	// each table and method
	check(node.Sync(ctx))
	all := map[string]any{}
	for name, report := range c.reports {
		all[name] = report()
	}
	check(json.NewEncoder(os.Stdout).Encode(all))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func follow[K, V comparable](c client, name string, spec ipc.Spec[K, V]) {
	table := ipc.Follow(c.node, spec, nil)
	c.reports[name] = func() any {
		rows := []any{}
		for key, value := range table.All() {
			rows = append(rows, map[string]any{"key": key, "value": value})
		}
		return rows
	}
}

// arguments name what the test's network has. A method is called with each that is of its type.
var arguments = []string{
	`{}`, `"198.18.3.1"`, `"198.18.4.1"`, `"198.18.5.0/24"`, `64499`, `{"origin": 64499, "prefix": "198.18.5.0/24"}`, `{"name": "decision", "major": 1}`,
}

func call[In, Out any](c client, name string, method ipc.Method[In, Out]) {
	if method.Interface == ipc.Process { // hlpr show procs calls these, for each process
		return
	}
	answers := map[string]any{}
	for _, text := range arguments {
		var in In
		if json.Unmarshal([]byte(text), &in) != nil {
			continue
		}
		if out, err := ipc.Call(c.ctx, c.node, method, in); err == nil {
			answers[text] = out
		}
	}
	if len(answers) == 0 {
		check(fmt.Errorf("%v answers none of the arguments", method))
	}
	c.reports[name] = func() any { return answers }
}
