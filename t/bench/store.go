package main

// Where a gateway puts its objects, and the proof that they arrived whole.

import (
	"bytes"
	"crypto/rand"
	"encoding/xml"
	"maps"
	"net/url"
	"strings"
)

type store struct {
	address, bucket, prefix string
	key                     credentials
	sink                    *sink // nil for a real store
}

func sinkStore() *store {
	s := startSink()
	return &store{s.address, sinkBucket, "bench", credentials{"sink", rand.Text()}, s}
}

func realStore() *store {
	return &store{
		address: must(url.Parse(setting("STORE_URL"))).Host,
		bucket:  setting("STORE_BUCKET"),
		prefix:  "bench-" + rand.Text(),
		key:     credentials{setting("STORE_KEY_ID"), setting("STORE_KEY_SECRET")},
	}
}

func (s *store) path() string { return "/" + s.bucket + "/" + s.prefix }

// settle waits for the gateway to remove what it staged: that is part of the
// cost of an upload.
func (s *store) settle(files map[extent]int) {
	if s.sink != nil {
		await("the sink to hold the files and nothing else", func() bool { return s.sink.holdsOnly(files) })
	}
}

// empty removes all objects.  Those of a real store are read back first, and
// must be these files.
func (s *store) empty(files map[extent]int) {
	if s.sink != nil {
		s.sink.clear()
		return
	}

	c := &client{address: s.address}
	defer c.close()

	var listing struct{ Contents []struct{ Key string } }
	check(xml.Unmarshal(c.signed(s.key, request{"GET", "/" + s.bucket + "?prefix=" + s.prefix, nil, nil}).body,
		&listing))

	found := map[extent]int{}
	for _, entry := range listing.Contents {
		target := "/" + s.bucket + "/" + entry.Key
		if !strings.HasSuffix(target, ".info") {
			body := c.signed(s.key, request{"GET", target, nil, nil}).body
			o, err := readObject(bytes.NewReader(body), int64(len(body)))
			if err != nil {
				fail("%s: %v", target, err)
			}
			found[o.extent]++
		}
		c.signed(s.key, request{"DELETE", target, nil, nil})
	}

	if !maps.Equal(found, files) {
		fail("the store has %v in place of %v", found, files)
	}
}
