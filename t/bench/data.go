package main

// Every file is a stretch of one endless pattern.  So the sink can compare
// each byte that it gets, and serve it again, without keeping any.

import (
	"bytes"
	"crypto/md5"
	"encoding/binary"
	"encoding/hex"
	"hash"
	"hash/crc32"
	"hash/crc64"
	"math/rand/v2"
	"net"
	"sync"
)

const (
	KiB = 1 << 10
	MiB = 1 << 20
	GiB = 1 << 30

	// A prime number of KiB, so that parts which change places show.
	period = 10007 * KiB

	partSize = 10 * MiB
)

var (
	pattern = make([]byte, period)

	// Where a KiB of the pattern is, by its first eight bytes.
	landmarks = map[uint64]int64{}

	digests sync.Map

	hashes = map[string]func() hash.Hash{
		"md5":       md5.New,
		"crc32":     func() hash.Hash { return crc32.NewIEEE() },
		"crc32c":    func() hash.Hash { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) },
		"crc64nvme": func() hash.Hash { return crc64.New(crc64.MakeTable(0x9a6c9329ac4bc9b5)) },
	}
)

func init() {
	must(rand.NewChaCha8([32]byte{}).Read(pattern))
	for at := int64(0); at < period; at += KiB {
		landmarks[binary.LittleEndian.Uint64(pattern[at:])] = at
	}
}

// An extent is a stretch of the pattern.  The module may stage one with zeros
// after it, if it learns a part's length only at its end.
type extent struct{ start, size, padding int64 }

// nthFile starts a part later than the file before it, so that most parts'
// digests are known already.
func nthFile(n int, size int64) extent {
	return extent{int64(n) * partSize % period, size, 0}
}

// locate returns the extent that begins with these bytes, if any does.
func locate(head []byte, size int64) (extent, bool) {
	if len(head) < 8 {
		return extent{}, false
	}
	start, found := landmarks[binary.LittleEndian.Uint64(head)]
	return extent{start, size, 0}, found
}

func (e extent) slice(at, size int64) extent {
	return extent{(e.start + at) % period, min(size, e.size-at), 0}
}

func (e extent) split(size int64) (parts []extent) {
	for at := int64(0); at < e.size; at += size {
		parts = append(parts, e.slice(at, size))
	}
	return parts
}

func (e extent) buffers() (all net.Buffers) {
	for rest := e; rest.size > 0; {
		n := min(rest.size, period-rest.start)
		all = append(all, pattern[rest.start:rest.start+n])
		rest = rest.slice(n, rest.size)
	}
	if e.padding > 0 {
		all = append(all, make([]byte, e.padding))
	}
	return all
}

// accept takes the bytes at that offset if they are the pattern's, or zeros
// from some point to the end.
func (e *extent) accept(at int64, data []byte) bool {
	for _, want := range e.slice(at, int64(len(data))).buffers() {
		if bytes.Equal(want, data[:len(want)]) {
			at, data = at+int64(len(want)), data[len(want):]
			continue
		}
		same := len(bytes.TrimRight(data, "\x00"))
		if same > len(want) || !bytes.Equal(want[:same], data[:same]) {
			return false
		}
		e.size, e.padding = at+int64(same), e.size-at-int64(same)
		return true
	}
	return len(bytes.TrimRight(data, "\x00")) == 0
}

// digest remembers its results: a row's warm-up round pays for them.
func (e extent) digest(kind string) []byte {
	type key struct {
		extent
		kind string
	}
	compute, _ := digests.LoadOrStore(key{e, kind}, sync.OnceValue(func() []byte {
		sum, data := hashes[kind](), e.buffers()
		must(data.WriteTo(sum))
		return sum.Sum(nil)
	}))
	return compute.(func() []byte)()
}

func (e extent) md5() string { return hex.EncodeToString(e.digest("md5")) }

func md5Hex(text string) string {
	sum := md5.Sum([]byte(text))
	return hex.EncodeToString(sum[:])
}
