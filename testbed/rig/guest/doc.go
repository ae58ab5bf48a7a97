// Package guest holds the tests that run inside the rig, on six simulated radios.
// Anywhere else they skip: run them with 'go run ./testbed/rig'.
package guest
