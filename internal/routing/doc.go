// Package routing has the words that BGP and HLP share: AS numbers, relations, communities and costs.
// Every type is comparable, so it can be a table's key or value. It imports only the standard library.
package routing
