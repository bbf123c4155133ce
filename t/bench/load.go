package main

// One run of one load against one gateway, and what it cost.

import (
	"os"
	"slices"
	"strconv"
	"sync"
	"time"
)

type load struct {
	protocol  protocol
	files     int
	size      int64
	width     int   // uploads at once, each on a connection of its own
	part      int64 // what "a part" is in the figures, if not the file
	tls, h2   bool
	roundTrip time.Duration
	slow      bool // 16 KiB/s a client, while a static page is timed
}

type metric int

const (
	cpuPerGiB      metric = iota // seconds, of the gateway and PostgreSQL
	databasePerGiB               // PostgreSQL's share of that
	cpuPerPart                   // milliseconds
	throughput                   // MiB/s
	uploadRate                   // files a second
	peakMemory                   // MiB, of nginx's worker or tusd
	memoryEach                   // its growth, in KiB for each upload at once
	diskPerGiB                   // MiB in the gateway's files and the database's log
	callsPerPart                 // to the sink
	storeWrites                  // bytes to the sink for each of the files'
	commitsPerPart               // transactions that wrote
	connections                  // to the database
	pageP99                      // milliseconds
	loadBusy                     // percent of a CPU, for the clients and the sink
)

type sample map[metric]float64

// counters reads all that only ever grows.
func (g *gateway) counters() sample {
	server := process(g.command.Process.Pid)
	s := sample{cpuPerGiB: server.cpu(), diskPerGiB: server.written(), loadBusy: process(os.Getpid()).ownCPU()}

	if g.database != nil {
		postgres := process(must(strconv.Atoi(setting("BENCH_POSTGRES_PID"))))
		s[databasePerGiB] = postgres.cpu()
		s[cpuPerGiB] += s[databasePerGiB]
		s[diskPerGiB] += g.database.logged()
		s[commitsPerPart] = g.database.transactions()
	}
	if sink := g.store.sink; sink != nil {
		s[callsPerPart], s[storeWrites] = float64(sink.calls.Load()), float64(sink.received.Load())
	}
	return s
}

func (l load) measure(g *gateway) sample {
	files, queue := map[extent]int{}, make(chan extent, l.files)
	for n := range l.files {
		files[nthFile(n, l.size)]++
		queue <- nthFile(n, l.size)
	}
	close(queue)

	worker := process(g.command.Process.Pid).worker()
	worker.forgetPeak()
	memory, before, start := worker.peakMemory(), g.counters(), time.Now()

	done := l.start(g, queue)
	watched := sample{}
	if l.slow && g.kind != "tusd" {
		watched = watch(g, done)
	}
	<-done
	seconds := time.Since(start).Seconds()
	g.store.settle(files)

	s := g.counters()
	for m := range s {
		s[m] -= before[m]
	}

	bytes, parts := float64(l.files)*float64(l.size), float64(l.files)
	if l.part > 0 {
		parts *= float64(len(nthFile(0, l.size).split(l.part)))
	}

	s[cpuPerPart] = s[cpuPerGiB]
	for m, divisor := range (sample{cpuPerGiB: bytes / GiB, databasePerGiB: bytes / GiB, cpuPerPart: parts / 1000,
		diskPerGiB: bytes / GiB * MiB, callsPerPart: parts, storeWrites: bytes, commitsPerPart: parts,
		loadBusy: seconds / 100}) {
		if _, known := s[m]; known {
			s[m] /= divisor
		}
	}

	s[throughput], s[uploadRate] = bytes/MiB/seconds, float64(l.files)/seconds
	s[peakMemory] = worker.peakMemory() / MiB
	s[memoryEach] = (worker.peakMemory() - memory) / KiB / float64(l.width)
	for m, value := range watched {
		s[m] = value
	}

	g.store.empty(files)
	return s
}

// start has the clients work off the queue, and closes the result when they
// are through.
func (l load) start(g *gateway, queue chan extent) chan struct{} {
	model := client{address: g.address}
	if l.tls {
		model = client{address: g.tlsAddress, tls: trustGateways()}
	}
	if l.slow {
		model.pause = time.Second * sip / (16 * KiB)
	}

	closeLine := func() error { return nil }
	if l.roundTrip > 0 {
		relay := startRelay(model.address, l.roundTrip)
		model.address, closeLine = relay.Addr().String(), relay.Close
	}

	var clients sync.WaitGroup
	for n := range l.width {
		c := model
		if l.h2 {
			c.useHTTP2()
		}
		clients.Add(1)
		go func() {
			defer clients.Done()
			defer c.close()
			if l.slow {
				time.Sleep(time.Duration(n) * 4 * time.Millisecond)
			}
			for file := range queue {
				l.protocol(&c, g, file)
			}
		}()
	}

	done := make(chan struct{})
	go func() {
		clients.Wait()
		check(closeLine())
		close(done)
	}()
	return done
}

// watch times a static page, and counts database connections, until done.
func watch(g *gateway, done chan struct{}) sample {
	c, s := &client{address: g.address}, sample{}
	defer c.close()

	var times []float64
	for {
		start := time.Now()
		c.do(request{"GET", "/page.html", nil, nil})
		times = append(times, time.Since(start).Seconds()*1000)

		if g.database != nil && len(times)%100 == 0 {
			s[connections] = max(s[connections], g.database.connections())
		}

		select {
		case <-done:
			slices.Sort(times)
			s[pageP99] = times[len(times)*99/100]
			return s
		case <-time.After(10 * time.Millisecond):
		}
	}
}
