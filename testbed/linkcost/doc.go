// Package linkcost holds the tests of what link costs achieve: which routes they
// choose in the simulator, and which of several paths between real daemons.
package linkcost
