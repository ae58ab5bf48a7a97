// Command example runs two nodes in one process, linked over loopback. One serves HTTP
// on the mesh, and the other fetches a page from it by name.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/shar-mesh/shar/sharnet"
)

func main() {
	port := flag.Int("port", 7001, "bob's UDP port; alice has the next")
	flag.Parse()
	if err := run(context.Background(), *port, *port+1, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, bobPort, alicePort int, out io.Writer) error {
	peer := func(port int) []string { return []string{fmt.Sprint("127.0.0.1:", port)} }

	bob, err := sharnet.Start(ctx, sharnet.Options{Name: "bob", Open: true, Port: bobPort, Peers: peer(alicePort)})
	if err != nil {
		return err
	}
	defer bob.Close()
	listener, err := bob.Listen("tcp", ":80")
	if err != nil {
		return err
	}
	greet := func(w http.ResponseWriter, r *http.Request) { fmt.Fprintf(w, "bob greets %s\n", r.RemoteAddr) }
	go func() { _ = http.Serve(listener, http.HandlerFunc(greet)) }() // It ends when bob is closed.

	alice, err := sharnet.Start(ctx, sharnet.Options{Name: "alice", Open: true, Port: alicePort, Peers: peer(bobPort)})
	if err != nil {
		return err
	}
	defer alice.Close()
	client := http.Client{Transport: &http.Transport{DialContext: alice.Dial}, Timeout: time.Minute}
	page, err := client.Get("http://bob.shar/")
	if err != nil {
		return err
	}
	defer page.Body.Close()
	_, err = io.Copy(out, page.Body)
	return err
}
