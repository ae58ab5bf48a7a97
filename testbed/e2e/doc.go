// Package e2e holds the tests that run real daemons in the lab, and reach them as
// a user does: through the kernel, the commands and the log. They need Linux and
// root.
//
//	go test ./testbed/e2e                      the quick run
//	go test ./testbed/e2e -run Sleep -long     every sleep outlasts every timeout
//	go test ./testbed/e2e -run Halves -long    and so does the split of a group
//	go test ./testbed/e2e -run IdleConn -long -timeout 30m  and the rest of a TCP connection
//	go test ./testbed/e2e -run Churn -churn 20m -timeout 40m -v
//	go test ./testbed/e2e -run Simulator -compare geo:100 -v
//	go test ./testbed/e2e -run Air -targets -v  the targets for shared air, at full size
//	go test ./testbed/e2e -shard ./shard       another build, such as one with -race
package e2e
