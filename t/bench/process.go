package main

// What Linux tells of a process and its descendants.

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"unsafe"
)

type process int

// read gives nothing for a process that has just ended.
func (p process) read(file string) string {
	content, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p, file))
	return string(content)
}

func (p process) field(file, name string) (n float64) {
	if _, rest, found := strings.Cut(p.read(file), "\n"+name+":"); found {
		must(fmt.Sscan(rest, &n))
	}
	return n
}

// family is the process and its children.
func (p process) family() []process {
	all := []process{p}
	for _, child := range strings.Fields(p.read(fmt.Sprintf("task/%d/children", p))) {
		all = append(all, process(must(strconv.Atoi(child))))
	}
	return all
}

// worker is nginx's only worker, or tusd itself.
func (p process) worker() process {
	all := p.family()
	return all[len(all)-1]
}

// ownCPU is the seconds of all its threads, in user and kernel mode.
func (p process) ownCPU() float64 {
	var t syscall.Timespec
	clock := ^int(p)<<3 | 2 // as clock_getcpuclockid() makes it
	syscall.Syscall(syscall.SYS_CLOCK_GETTIME, uintptr(clock), uintptr(unsafe.Pointer(&t)), 0)
	return float64(t.Nano()) / 1e9
}

// cpu is the family's seconds, with children that have ended.
func (p process) cpu() (seconds float64) {
	for _, member := range p.family() {
		seconds += member.ownCPU()
	}

	_, stat, _ := strings.Cut(p.read("stat"), ") ")
	for _, ticks := range strings.Fields(stat)[13:15] { // cutime and cstime
		seconds += must(strconv.ParseFloat(ticks, 64)) / 100
	}
	return seconds
}

// written is the bytes that the family has put into files.
func (p process) written() (bytes float64) {
	for _, member := range p.family() {
		bytes += member.field("io", "write_bytes")
	}
	return bytes
}

func (p process) peakMemory() float64 { return p.field("status", "VmHWM") * KiB }

func (p process) forgetPeak() {
	check(os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", p), []byte("5"), 0))
}
