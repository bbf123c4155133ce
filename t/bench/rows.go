package main

// The workloads, and the goals that each is held to.

import (
	"fmt"
	"strings"
	"time"
)

type benchCase struct {
	name   string
	server server
	load   load
}

// A goal is a figure made of medians, and a bound for it.
type goal struct {
	text     string
	value    float64
	relation string // ≤, < , ≥ or >
	bound    float64
}

type row struct {
	name, title string
	rounds      int // after one to warm up, unless there is only one
	real        bool
	columns     []metric
	cases       []benchCase
	goals       func(m medians) []goal
}

type medians map[string]sample

func (m medians) ratio(of metric, a, b string) float64 { return m[a][of] / m[b][of] }

func (l load) by(p protocol) load {
	l.protocol = p
	return l
}

const (
	byProxy      = "proxy_pass"
	byTus        = "module, tus"
	byFigshare   = "module, Figshare"
	byTusd       = "tusd"
	byTusdNoHash = "tusd, hashing off"
)

var (
	bulkColumns = []metric{cpuPerGiB, databasePerGiB, throughput, peakMemory, diskPerGiB, callsPerPart,
		commitsPerPart, loadBusy}

	rows = []row{parallelRow(), singleRow(), chunksRow(), trailersRow(), smallRow(), slowRow(), growthRow(),
		historyRow(), transportRow(), distanceRow(), storeRow()}
)

// rivals is one load through each gateway, the module speaking tus.
func rivals(l load) []benchCase {
	return []benchCase{
		{byProxy, proxy, l.by(plainPut)},
		{byTus, module, l.by(tus{}.upload)},
		{byTusd, tusd, l.by(tus{}.upload)},
		{byTusdNoHash, tusdNoHash, l.by(tus{}.upload)},
	}
}

func parallelRow() row {
	l := load{files: 16, width: 16, size: 128 * MiB, part: partSize}
	return row{
		name: "parallel", title: "16 uploads of 128 MiB at once", rounds: 3, columns: bulkColumns,
		cases: append(rivals(l), benchCase{byFigshare, module, l.by(figshare{part: partSize}.upload)}),
		goals: func(m medians) (goals []goal) {
			bound := 2.0
			if strings.Contains(cpuInfo("flags"), "avx512vl") {
				bound = 1.5
			}
			for _, ours := range []string{byTus, byFigshare} {
				goals = append(goals,
					goal{ours + ": CPU against proxy_pass", m.ratio(cpuPerGiB, ours, byProxy), "≤", bound},
					goal{ours + ": CPU against tusd, hashing off", m.ratio(cpuPerGiB, ours, byTusdNoHash), "<", 1},
					goal{ours + ": CPU against tusd", m.ratio(cpuPerGiB, ours, byTusd), "≤", 0.5},
					goal{ours + ": throughput against the faster tusd",
						min(m.ratio(throughput, ours, byTusd), m.ratio(throughput, ours, byTusdNoHash)), ">", 1})
			}
			return goals
		},
	}
}

func singleRow() row {
	const checked = ", whole-file MD5"
	l := load{files: 1, width: 1, size: GiB, part: partSize}
	return row{
		name: "single", title: "One upload of 1 GiB", rounds: 3, columns: bulkColumns,
		cases: append(rivals(l),
			benchCase{byTus + checked, module, l.by(tus{md5: true}.upload)},
			benchCase{byFigshare + checked, module, l.by(figshare{partSize, true}.upload)}),
		goals: func(m medians) []goal {
			speed := opensslSpeed()
			return []goal{
				{fmt.Sprintf("%s: throughput against OpenSSL's MD5 (%.0f MiB/s)", byTus, speed),
					m[byTus][throughput] / speed, "≥", 0.75},
				{byTus + checked + ": CPU against tus without", m.ratio(cpuPerGiB, byTus+checked, byTus), "≤", 1.15},
				{byFigshare + checked + ": CPU against tus without",
					m.ratio(cpuPerGiB, byFigshare+checked, byTus), "≤", 1.15},
			}
		},
	}
}

func chunksRow() row {
	l := load{files: 16, width: 16, size: 40 * MiB, part: MiB}
	cases := []benchCase{
		{byTus, module, l.by(tus{chunk: MiB}.upload)},
		{"module, SCDI", module, l.by(scdi{MiB}.upload)},
		{"module, UPYUN", module, l.by(upyun{MiB}.upload)},
		{byTusd, tusd, l.by(tus{chunk: MiB}.upload)},
	}
	return row{
		name: "chunks", title: "16 uploads of 40 MiB in 1 MiB chunks, packing included", rounds: 3,
		columns: append([]metric{storeWrites}, bulkColumns...), cases: cases,
		goals: func(m medians) (goals []goal) {
			for _, c := range cases[:3] {
				goals = append(goals,
					goal{c.name + ": CPU against tusd", m.ratio(cpuPerGiB, c.name, byTusd), "≤", 0.25},
					goal{c.name + ": store calls a chunk", m[c.name][callsPerPart], "≤", 2.5})
			}
			return goals
		},
	}
}

func trailersRow() row {
	l := load{files: 16, width: 16, size: 60 * MiB, part: partSize}
	cases := []benchCase{{"module, S3", module, l.by(s3{}.upload)}}
	for _, kind := range []string{"crc32", "crc32c", "crc64nvme"} {
		cases = append(cases, benchCase{"module, S3, " + strings.ToUpper(kind), module, l.by(s3{kind}.upload)})
	}
	return row{
		name: "trailers", title: "16 S3 uploads of 60 MiB, with a checksum after each part", rounds: 3,
		columns: bulkColumns, cases: cases,
		goals: func(m medians) (goals []goal) {
			for _, c := range cases[1:] {
				goals = append(goals, goal{c.name + ": more CPU s/GiB than with none",
					m[c.name][cpuPerGiB] - m[cases[0].name][cpuPerGiB], "≤", 0.3})
			}
			return goals
		},
	}
}

func smallRow() row {
	const once = ", one request"
	l := load{files: 1000, width: 32, size: 4 * KiB}
	return row{
		name: "small", title: "4 KiB files, 32 at once", rounds: 3,
		columns: []metric{uploadRate, cpuPerPart, peakMemory, callsPerPart, commitsPerPart, loadBusy},
		cases: append(rivals(l),
			benchCase{byTus + once, module, l.by(tus{withPost: true}.upload)},
			benchCase{byTusd + once, tusd, l.by(tus{withPost: true}.upload)}),
		goals: func(m medians) []goal {
			return []goal{
				{byTus + ": uploads a second against tusd", m.ratio(uploadRate, byTus, byTusd), ">", 1},
				{byTus + once + ": the same", m.ratio(uploadRate, byTus+once, byTusd+once), ">", 1},
			}
		},
	}
}

func slowRow() row {
	return row{
		name: "slow", title: "2,000 uploads of 288 KiB at 16 KiB/s each", rounds: 1,
		columns: []metric{memoryEach, peakMemory, connections, pageP99, cpuPerGiB, diskPerGiB},
		cases:   rivals(load{files: 2000, width: 2000, size: 288 * KiB, slow: true})[:3],
		goals: func(m medians) []goal {
			return []goal{
				{byTus + ": KiB an upload", m[byTus][memoryEach], "≤", 300},
				{byTus + ": database connections", m[byTus][connections], "≤", 4},
				{byTus + ": a static page's p99 in ms", m[byTus][pageP99], "<", 20},
			}
		},
	}
}

// Parts this small leave little but the cost of keeping track of them.
const tinyPart = 4 * KiB

var partColumns = []metric{cpuPerPart, callsPerPart, commitsPerPart}

// pairGoals holds every second case to the cost of the one before it.
func pairGoals(cases []benchCase) func(medians) []goal {
	return func(m medians) (goals []goal) {
		for i := 0; i < len(cases); i += 2 {
			goals = append(goals, goal{cases[i+1].name + ": CPU a part against " + cases[i].name,
				m.ratio(cpuPerPart, cases[i+1].name, cases[i].name), "≤", 1.2})
		}
		return goals
	}
}

func growthRow() row {
	few := load{files: 20, width: 1, size: 100 * tinyPart, part: tinyPart}
	many := load{files: 1, width: 1, size: 10000 * tinyPart, part: tinyPart}
	grid := server{kind: "module", partSize: tinyPart}
	cases := []benchCase{
		{"Figshare, 100 parts", grid, few.by(figshare{part: tinyPart}.upload)},
		{"Figshare, 10,000 parts", grid, many.by(figshare{part: tinyPart}.upload)},
		{"tus, 100 parts", module, few.by(tus{chunk: tinyPart}.upload)},
		{"tus, 10,000 parts", module, many.by(tus{chunk: tinyPart}.upload)},
	}
	return row{name: "growth", title: "Uploads of few and of many 4 KiB parts, packing included", rounds: 1,
		columns: partColumns, cases: cases, goals: pairGoals(cases)}
}

func historyRow() row {
	l := load{protocol: scdi{tinyPart}.upload, files: 100, width: 4, size: 10 * tinyPart, part: tinyPart}
	cases := []benchCase{
		{"an empty database", module, l},
		{"a million uploads", server{kind: "module", history: 1_000_000}, l},
	}
	return row{name: "history", title: "SCDI uploads of ten 4 KiB parts, beside finished uploads", rounds: 3,
		columns: partColumns, cases: cases, goals: pairGoals(cases)}
}

func transportRow() row {
	var cases []benchCase
	for _, l := range []load{{}, {tls: true}, {tls: true, h2: true}} {
		l.files, l.width, l.size, l.part = 16, 16, 40*MiB, partSize
		for _, c := range rivals(l)[:2] {
			c.name += ", " + l.transport()
			cases = append(cases, c)
		}
	}
	return row{name: "transport", title: "16 uploads of 40 MiB at once, by transport", rounds: 3,
		columns: bulkColumns, cases: cases}
}

func distanceRow() row {
	var cases []benchCase
	add := func(buffer string, size int64, l load) {
		l.protocol, l.files, l.width, l.size, l.roundTrip = tus{}.upload, 1, 1, size, 50*time.Millisecond
		cases = append(cases, benchCase{fmt.Sprintf("%s, %s buffer, %d MiB", l.transport(), buffer, size/MiB),
			server{kind: "module", buffer: buffer}, l})
	}
	add("256k", 100*MiB, load{})
	add("256k", 100*MiB, load{tls: true})
	add("256k", 10*MiB, load{tls: true, h2: true})
	add("1m", 30*MiB, load{tls: true, h2: true})
	add("4m", 100*MiB, load{tls: true, h2: true})
	return row{name: "distance", title: "One tus upload over a round trip of 50 ms", rounds: 1,
		columns: []metric{throughput, peakMemory}, cases: cases}
}

func storeRow() row {
	return row{name: "store", title: "8 uploads of 20 MiB at once, into a real store", rounds: 3, real: true,
		columns: []metric{cpuPerGiB, databasePerGiB, throughput, peakMemory, diskPerGiB},
		cases:   rivals(load{files: 8, width: 8, size: 20 * MiB})}
}

func (l load) transport() string {
	switch {
	case l.h2:
		return "HTTP/2 with TLS"
	case l.tls:
		return "HTTP/1.1 with TLS"
	}
	return "HTTP/1.1"
}
