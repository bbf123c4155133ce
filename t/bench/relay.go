package main

// A long line on loopback.  It delays bytes, but has neither loss nor slow
// start, so it shows only what HTTP's own waiting costs.

import (
	"net"
	"slices"
	"time"
)

// Reads in flight, which stands for TCP's window.
const relayWindow = 128

func startRelay(target string, roundTrip time.Duration) net.Listener {
	listener := listen()
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far := must(net.Dial("tcp", target))
			go delay(near, far, roundTrip/2)
			go delay(far, near, roundTrip/2)
		}
	}()
	return listener
}

func delay(from, to net.Conn, by time.Duration) {
	type packet struct {
		data []byte
		due  time.Time
	}
	line := make(chan packet, relayWindow)
	defer close(line)

	go func() {
		defer to.Close()
		for p := range line {
			time.Sleep(time.Until(p.due))
			to.Write(p.data) // the client reports a connection that broke early
		}
	}()

	buffer := make([]byte, 64*KiB)
	for {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		line <- packet{slices.Clone(buffer[:n]), time.Now().Add(by)}
	}
}
