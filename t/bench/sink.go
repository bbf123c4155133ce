package main

// The sink: as much of S3 as the module and tusd use, with true ETags.

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const sinkBucket = "sink"

type object struct {
	extent
	text   []byte // instead of an extent: tusd's notes on an upload
	etag   string
	header http.Header // the x-amz-meta-* fields
}

type multipart struct {
	header http.Header
	parts  map[int]object
}

type sink struct {
	address  string
	calls    atomic.Int64
	received atomic.Int64

	sync.Mutex
	objects    map[string]object
	multiparts map[string]*multipart
	files      map[extent]int // how many objects have that content
	serial     int
}

type s3Error struct {
	status int
	code   string
}

func (e s3Error) Error() string { return e.code }

var (
	errNoKey    = s3Error{http.StatusNotFound, "NoSuchKey"}
	errNoUpload = s3Error{http.StatusNotFound, "NoSuchUpload"}

	readBuffers = sync.Pool{New: func() any { return new([256 * KiB]byte) }}
)

func startSink() *sink {
	listener := listen()
	s := &sink{address: listener.Addr().String()}
	s.clear()
	go func() { check(http.Serve(listener, s)) }()
	return s
}

func (s *sink) clear() {
	s.Lock()
	defer s.Unlock()
	s.objects = map[string]object{}
	s.multiparts = map[string]*multipart{}
	s.files = map[extent]int{}
}

func (s *sink) has(file extent) bool {
	s.Lock()
	defer s.Unlock()
	return s.files[file] > 0
}

// holdsOnly reports whether these files, and nothing staged or begun, are here.
func (s *sink) holdsOnly(files map[extent]int) bool {
	s.Lock()
	defer s.Unlock()
	return len(s.multiparts) == 0 && maps.Equal(s.files, files)
}

// readObject compares a body with the pattern as it comes in.
func readObject(body io.Reader, size int64) (object, error) {
	buffer := readBuffers.Get().(*[256 * KiB]byte)
	defer readBuffers.Put(buffer)

	n, err := io.ReadAtLeast(body, buffer[:], int(min(size, 8)))
	e, found := locate(buffer[:n], size)

	if err == nil && !found {
		text := slices.Clone(buffer[:n])
		rest, err := io.ReadAll(io.LimitReader(body, 64*KiB))
		text = append(text, rest...)
		if err == nil && (size == 0 || text[0] != '{' || int64(len(text)) != size) {
			err = errors.New("the body is no part of any file")
		}
		return object{extent: extent{size: size}, text: text, etag: md5Hex(string(text))}, err
	}

	for at := int64(0); err == nil || err == io.EOF; n, err = body.Read(buffer[:]) {
		if !e.accept(at, buffer[:n]) {
			return object{}, fmt.Errorf("wrong bytes after offset %d", at)
		}
		if at += int64(n); at == size {
			return object{extent: e, etag: e.md5()}, nil
		}
		if err == io.EOF {
			return object{}, io.ErrUnexpectedEOF
		}
	}
	return object{}, err
}

func metadata(r *http.Request) http.Header {
	header := r.Header.Clone()
	maps.DeleteFunc(header, func(name string, _ []string) bool {
		return !strings.HasPrefix(name, "X-Amz-Meta-")
	})
	return header
}

func (s *sink) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.calls.Add(1)

	body, err := s.serve(w.Header(), r)

	var refusal s3Error
	switch {
	case errors.As(err, &refusal):
		w.WriteHeader(refusal.status)
		fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", refusal.code)
	case err != nil:
		fail("the sink: %s %s: %v", r.Method, r.URL, err)
	case r.Method == http.MethodDelete:
		w.WriteHeader(http.StatusNoContent)
	case r.Method != http.MethodHead:
		if r.Header.Get("Range") != "" {
			w.WriteHeader(http.StatusPartialContent)
		}
		body.WriteTo(w) // a reader may leave early
	}
}

func (s *sink) serve(out http.Header, r *http.Request) (net.Buffers, error) {
	var (
		key   = strings.TrimPrefix(r.URL.Path, "/"+sinkBucket+"/")
		query = r.URL.Query()
		id    = query.Get("uploadId")
		o     object
		doc   struct {
			Part []struct {
				PartNumber int
				ETag       string
			}
			Object []struct{ Key string }
		}
		err error
	)

	if r.Method == http.MethodPut {
		o, err = readObject(r.Body, r.ContentLength)
		s.received.Add(o.size)
	} else if r.ContentLength > 0 {
		err = xml.Unmarshal(must(io.ReadAll(r.Body)), &doc)
	}
	if err != nil {
		return nil, err
	}

	s.Lock()
	defer s.Unlock()

	upload := s.multiparts[id]
	if id != "" && upload == nil {
		return nil, errNoUpload
	}

	switch method := r.Method; {
	case method == http.MethodPut:
		out.Set("ETag", strconv.Quote(o.etag))
		if upload == nil {
			o.header = metadata(r)
			s.put(key, o)
		} else {
			upload.parts[must(strconv.Atoi(query.Get("partNumber")))] = o
		}

	case method == http.MethodPost && query.Has("uploads"):
		s.serial++
		s.multiparts[strconv.Itoa(s.serial)] = &multipart{metadata(r), map[int]object{}}
		return document("InitiateMultipartUploadResult", "<UploadId>%d</UploadId>", s.serial), nil

	case method == http.MethodPost && upload != nil:
		o = object{etag: fmt.Sprintf("%s-%d", md5Hex(id), len(doc.Part)), header: upload.header}
		for _, listed := range doc.Part {
			if err := o.extend(upload.parts[listed.PartNumber], listed.ETag); err != nil {
				return nil, fmt.Errorf("part %d %w", listed.PartNumber, err)
			}
		}
		delete(s.multiparts, id)
		s.put(key, o)
		return document("CompleteMultipartUploadResult", "<ETag>%q</ETag>", o.etag), nil

	case method == http.MethodPost && query.Has("delete"):
		for _, listed := range doc.Object {
			s.remove(listed.Key)
		}
		return document("DeleteResult", ""), nil

	case method == http.MethodDelete && upload == nil:
		s.remove(key)

	case method == http.MethodGet && upload != nil:
		return upload.list(), nil

	case method == http.MethodGet && query.Has("max-keys"):
		return s.list(query.Get("prefix"), query.Get("marker"), must(strconv.Atoi(query.Get("max-keys")))), nil

	case (method == http.MethodGet || method == http.MethodHead) && !query.Has("uploads"):
		return s.get(out, key, r.Header.Get("Range"))

	default:
		return nil, errors.New("no workload should lead to this call")
	}
	return nil, nil
}

func document(root, format string, values ...any) net.Buffers {
	return net.Buffers{fmt.Appendf(nil, "<"+root+">"+format+"</"+root+">", values...)}
}

func (o *object) extend(part object, etag string) error {
	if part.size == 0 || part.padding > 0 || part.text != nil || strings.Trim(etag, `"`) != part.etag {
		return errors.New("is not in the store with that ETag")
	}
	if o.size == 0 {
		o.start = part.start
	}
	if (o.start+o.size)%period != part.start {
		return errors.New("does not continue the part before it")
	}
	o.size += part.size
	return nil
}

func (s *sink) put(key string, o object) {
	s.remove(key)
	s.objects[key] = o
	if o.text == nil {
		s.files[o.extent]++
	}
}

func (s *sink) remove(key string) {
	if o, found := s.objects[key]; found && o.text == nil {
		if s.files[o.extent]--; s.files[o.extent] == 0 {
			delete(s.files, o.extent)
		}
	}
	delete(s.objects, key)
}

func (s *sink) get(out http.Header, key, span string) (net.Buffers, error) {
	o, found := s.objects[key]
	if !found {
		return nil, errNoKey
	}
	maps.Copy(out, o.header)
	out.Set("ETag", strconv.Quote(o.etag))
	out.Set("Content-Type", "application/octet-stream")

	body := net.Buffers{o.text}
	if o.text == nil {
		body = o.buffers()
	}

	// The module asks for a padded part's data, and for a file's first bytes.
	if span != "" {
		var first, last int64
		must(fmt.Sscanf(span, "bytes=%d-%d", &first, &last))
		out.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, last, length(body)))
		part := o.slice(first, last+1-first)
		part.padding = last + 1 - first - part.size
		body = part.buffers()
	}

	out.Set("Content-Length", fmt.Sprint(length(body)))
	return body, nil
}

func (s *sink) list(prefix, marker string, limit int) net.Buffers {
	var keys []string
	for key := range s.objects {
		if strings.HasPrefix(key, prefix) && key > marker {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)

	var entries strings.Builder
	for _, key := range keys[:min(limit, len(keys))] {
		fmt.Fprintf(&entries, "<Contents><Key>%s</Key><Size>%d</Size><LastModified>%s</LastModified></Contents>",
			key, s.objects[key].size, time.Now().UTC().Format(time.RFC3339))
	}
	return document("ListBucketResult", "<IsTruncated>%t</IsTruncated>%s", len(keys) > limit, &entries)
}

func (m *multipart) list() net.Buffers {
	var entries strings.Builder
	for _, n := range slices.Sorted(maps.Keys(m.parts)) {
		fmt.Fprintf(&entries, "<Part><PartNumber>%d</PartNumber><ETag>%q</ETag><Size>%d</Size></Part>",
			n, m.parts[n].etag, m.parts[n].size)
	}
	return document("ListPartsResult", "<IsTruncated>false</IsTruncated>%s", &entries)
}
