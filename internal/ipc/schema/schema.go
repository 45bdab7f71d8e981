// Package schema declares what a router's processes offer on the bus: their interfaces, tables and methods, and the
// types that travel in them. Each process has a file. docs/bus.md specifies the same for other languages.
//
// The package imports the bus, configs, and the vocabulary of the engines. It holds no behavior.
package schema

import "hlpr/internal/ipc/bus"

func table[K, V comparable](of bus.Interface, name string) bus.Spec[K, V] {
	return bus.Spec[K, V]{Interface: of, Name: name}
}

func method[In, Out any](of bus.Interface, name string) bus.Method[In, Out] {
	return bus.Method[In, Out]{Interface: of, Name: name}
}

func order[In, Out any](of bus.Interface, name string) bus.Order[In, Out] {
	return bus.Order[In, Out]{Interface: of, Name: name}
}

// since returns a later minor version of an interface, for declaring what that version has added. The interfaces
// that this package exports are the oldest that will do. A reader of such a table makes it [bus.Optional].
//
//nolint:unparam // each declaration states its version
func since(minor int, of bus.Interface) bus.Interface {
	of.Minor = minor
	return of
}

// Current returns the version of an interface that hlpr's own process offers.
func Current(of bus.Interface) bus.Interface {
	switch of {
	case bus.Finder, Session, Decision, RIB, FEA:
		return since(1, of)
	}
	return of
}
