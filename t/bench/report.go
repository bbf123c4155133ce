package main

// The results, as Markdown and as a chart.

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
)

var headings = map[metric]string{
	cpuPerGiB:      "CPU s/GiB",
	databasePerGiB: "Of that, database",
	cpuPerPart:     "CPU ms a part",
	throughput:     "MiB/s",
	uploadRate:     "Uploads/s",
	peakMemory:     "Peak MiB",
	memoryEach:     "KiB an upload",
	diskPerGiB:     "Disk MiB/GiB",
	callsPerPart:   "Store calls a part",
	storeWrites:    "Times stored",
	commitsPerPart: "Commits a part",
	connections:    "Database connections",
	pageP99:        "Page p99 ms",
	loadBusy:       "Load CPU %",
}

func cpuInfo(name string) string {
	_, rest, _ := strings.Cut(string(must(os.ReadFile("/proc/cpuinfo"))), "\n"+name+"\t")
	line, _, _ := strings.Cut(rest, "\n")
	return strings.TrimLeft(line, "\t: ")
}

// opensslSpeed is one stream of MD5, in MiB/s.
func opensslSpeed() float64 {
	out := must(onServerCPUs("openssl", "speed", "-mr", "-seconds", "1", "-bytes", "262144", "md5").Output())
	return must(strconv.ParseFloat(string(bytes.TrimSpace(out[bytes.LastIndexByte(out, ':')+1:])), 64)) / MiB
}

func printMachine() {
	fmt.Printf("%s (family %s), servers on CPU %s, %s, PostgreSQL %s, load average %s\n",
		cpuInfo("model name"), cpuInfo("cpu family"), setting("BENCH_SERVER_CPUS"),
		bytes.TrimSpace(must(onServerCPUs(setting("BENCH_NGINX"), "-v").CombinedOutput())),
		administer("SHOW server_version"), bytes.Fields(must(os.ReadFile("/proc/loadavg")))[0])
}

func figure(value float64) string {
	switch {
	case value >= 100 || value == float64(int(value)):
		return fmt.Sprintf("%.0f", value)
	case value >= 10:
		return fmt.Sprintf("%.1f", value)
	}
	return fmt.Sprintf("%.2f", value)
}

func (g goal) met() bool {
	return map[string]bool{
		"≤": g.value <= g.bound, "<": g.value < g.bound,
		"≥": g.value >= g.bound, ">": g.value > g.bound,
	}[g.relation]
}

func (r row) print(m medians, took time.Duration) {
	fmt.Printf("\n## %s: %s (rounds: %d, %.0f s)\n\n|", r.name, r.title, r.rounds, took.Seconds())
	for _, column := range r.columns {
		fmt.Printf(" | %s", headings[column])
	}
	fmt.Printf(" |\n|---|%s\n", strings.Repeat("--:|", len(r.columns)))

	for _, c := range r.cases {
		fmt.Printf("| %s", c.name)
		for _, column := range r.columns {
			cell := ""
			if value, known := m[c.name][column]; known {
				cell = figure(value)
			}
			fmt.Printf(" | %s", cell)
		}
		fmt.Println(" |")
	}

	if r.goals == nil {
		return
	}

	fmt.Print("\n| Goal | Measured | Bound | Met |\n|---|--:|--:|---|\n")
	for _, g := range r.goals(m) {
		fmt.Printf("| %s | %s | %s %g | %s |\n", g.text, figure(g.value), g.relation, g.bound,
			map[bool]string{true: "yes", false: "**no**"}[g.met()])
	}
}

// chart has a group of bars for each of the rows that compare gateways.
func chart(selection []row, results map[string]medians) []byte {
	const left, span, line = 240, 440, 22
	colours := map[string]string{"module": "#0b7a3e", "proxy": "#8c959f", "tusd": "#c9731a"}

	var bars bytes.Buffer
	y := 0

	for _, r := range selection {
		column, found := map[string]metric{"parallel": cpuPerGiB, "single": cpuPerGiB, "chunks": cpuPerGiB,
			"small": cpuPerPart}[r.name]
		if !found || len(r.cases) == 0 {
			continue
		}

		cost := func(c benchCase) float64 { return results[r.name][c.name][column] }
		cases := slices.SortedFunc(slices.Values(r.cases), func(a, b benchCase) int {
			return int(1e6 * (cost(a) - cost(b)))
		})

		y += line + 12
		fmt.Fprintf(&bars, `<text x="12" y="%d" font-weight="bold">%s: %s</text>`+"\n", y, r.title,
			map[metric]string{cpuPerGiB: "CPU seconds per GiB", cpuPerPart: "CPU milliseconds a file"}[column])

		for _, c := range cases {
			y += line
			width := span * cost(c) / cost(cases[len(cases)-1])
			fmt.Fprintf(&bars, `<text x="%d" y="%d" text-anchor="end">%s</text>`+
				`<rect x="%d" y="%d" width="%.0f" height="16" fill="%s"/><text x="%.0f" y="%d">%s</text>`+"\n",
				left-8, y, c.name, left, y-13, width, colours[c.server.kind], left+width+6, y, figure(cost(c)))
		}
	}

	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" `+
		`font-family="sans-serif" font-size="13">`+"\n"+
		`<rect width="100%%" height="100%%" fill="white"/>`+"\n%s</svg>\n", left+span+60, y+line, &bars)
}
