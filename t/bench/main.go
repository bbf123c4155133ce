// The benchmark: a load generator and an S3 sink around the module, proxy_pass
// and tusd.  "./build.sh bench" starts it; see docs/performance.md.
package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// How long any one step may take.
const patience = time.Minute

// fail ends the run, and with it the gateways, after showing their logs.
func fail(format string, values ...any) {
	logs, _ := filepath.Glob(filepath.Join(os.Getenv("BENCH_DIR"), "*", "error.log"))
	for _, name := range logs {
		log, _ := os.ReadFile(name)
		os.Stderr.Write(log[:min(len(log), 2*KiB)])
	}
	fmt.Fprintf(os.Stderr, "bench: "+format+"\n", values...)
	os.Exit(1)
}

func check(err error) {
	if err != nil {
		fail("%v", err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func setting(name string) string {
	value := os.Getenv(name)
	if value == "" {
		fail("%s is not set: run ./build.sh bench", name)
	}
	return value
}

func await(what string, ready func() bool) {
	for deadline := time.Now().Add(patience); !ready(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			fail("waited in vain for %s", what)
		}
	}
}

// run interleaves the row's cases, so that a change in the machine's speed
// meets them all.
func (r row) run(to *store) medians {
	gateways := map[server]*gateway{}
	for _, c := range r.cases {
		if gateways[c.server] == nil {
			gateways[c.server] = c.server.start(to)
			defer gateways[c.server].stop()
		}
	}

	if r.rounds > 1 {
		for _, c := range r.cases {
			c.load.measure(gateways[c.server])
		}
	}

	samples := map[string][]sample{}
	for range r.rounds {
		for _, c := range r.cases {
			samples[c.name] = append(samples[c.name], c.load.measure(gateways[c.server]))
		}
	}

	result := medians{}
	for name, all := range samples {
		result[name] = sample{}
		for m := range all[0] {
			slices.SortFunc(all, func(a, b sample) int { return cmp.Compare(a[m], b[m]) })
			result[name][m] = (all[(len(all)-1)/2][m] + all[len(all)/2][m]) / 2
		}
	}
	return result
}

// chosen returns the named rows, or all, as the environment narrows them.
func chosen(names []string) (result []row) {
	var known []string
	for _, r := range rows {
		known = append(known, r.name)
	}
	if len(names) == 0 {
		names = known
	}

	only := must(regexp.Compile(os.Getenv("BENCH_CASES")))

	for _, name := range names {
		i := slices.Index(known, name)
		if i < 0 {
			fail("no row is called %q; there are: %s", name, strings.Join(known, " "))
		}

		r := rows[i]
		r.cases = slices.DeleteFunc(slices.Clone(r.cases), func(c benchCase) bool { return !only.MatchString(c.name) })
		if len(r.cases) < len(rows[i].cases) {
			r.goals = nil
		}
		if rounds := os.Getenv("BENCH_ROUNDS"); rounds != "" {
			r.rounds = max(1, must(strconv.Atoi(rounds)))
		}
		result = append(result, r)
	}
	return result
}

func main() {
	selection, sink, results := chosen(os.Args[1:]), sinkStore(), map[string]medians{}
	printMachine()

	for _, r := range selection {
		to, start := sink, time.Now()
		if r.real {
			to = realStore()
		}
		results[r.name] = r.run(to)
		r.print(results[r.name], time.Since(start))
	}

	check(os.WriteFile(setting("BENCH_CHART"), chart(selection, results), 0o644))
}
