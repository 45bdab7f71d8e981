// Package policy has the import and export rules that BGP and HLP share, and compiles them.
//
// A rule is a set of conditions, all of which must hold, and what then happens to the route. Rules run
// in order. Their changes add up, and the first one with an action ends the run.
//
// [Compile] turns the rules of one direction into a [Filter], which gives each neighbor the [Chain] of just
// the rules that concern it. So a route costs neither the length of a prefix list nor other neighbors' rules.
//
// The package imports routing, and does no I/O.
package policy
