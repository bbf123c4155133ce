package main

// One connection of the load generator.  HTTP/1.1 bodies go from the pattern
// to the socket with no copy, which net/http cannot do.

import (
	"bufio"
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

type headers map[string]string

type request struct {
	method, target string
	headers        headers
	body           net.Buffers
}

type reply struct {
	header http.Header
	body   []byte
}

type client struct {
	address string
	tls     *tls.Config     // nil for none
	h2      *http.Transport // nil for HTTP/1.1
	pause   time.Duration   // after each sip of a body; 0 for full speed

	conn   net.Conn
	reader *bufio.Reader
}

const sip = 8 * KiB

func text(format string, values ...any) net.Buffers {
	return net.Buffers{fmt.Appendf(nil, format, values...)}
}

func length(body net.Buffers) (n int64) {
	for _, buffer := range body {
		n += int64(len(buffer))
	}
	return n
}

// do fails the benchmark on anything but a 2xx.
func (c *client) do(r request) reply {
	send := c.sendHTTP1
	if c.h2 != nil {
		send = c.sendHTTP2
	}

	response, err := send(r)
	if err != nil {
		fail("%s %s: %v", r.method, r.target, err)
	}

	body := must(io.ReadAll(response.Body))
	check(response.Body.Close())

	if response.StatusCode/100 != 2 {
		fail("%s %s: %s: %s", r.method, r.target, response.Status, body)
	}
	if response.Close {
		c.close()
	}
	return reply{response.Header, body}
}

func (c *client) sendHTTP1(r request) (*http.Response, error) {
	if c.conn == nil {
		c.conn = must(net.Dial("tcp", c.address))
		if c.tls != nil {
			c.conn = tls.Client(c.conn, c.tls)
		}
		c.reader = bufio.NewReader(c.conn)
	}
	check(c.conn.SetDeadline(time.Now().Add(patience)))

	head := fmt.Appendf(nil, "%s %s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n",
		r.method, r.target, c.address, length(r.body))
	for name, value := range r.headers {
		head = fmt.Appendf(head, "%s: %s\r\n", name, value)
	}

	if err := c.write(append(net.Buffers{append(head, "\r\n"...)}, r.body...)); err != nil {
		return nil, err
	}
	return http.ReadResponse(c.reader, nil)
}

func (c *client) write(message net.Buffers) error {
	if c.pause == 0 {
		_, err := message.WriteTo(c.conn)
		return err
	}
	for _, buffer := range message {
		for piece := range slices.Chunk(buffer, sip) {
			if _, err := c.conn.Write(piece); err != nil {
				return err
			}
			if len(piece) == sip {
				time.Sleep(c.pause)
			}
		}
	}
	return nil
}

func (c *client) sendHTTP2(r request) (*http.Response, error) {
	out := must(http.NewRequest(r.method, "https://"+c.address+r.target, nil))
	if out.ContentLength = length(r.body); out.ContentLength > 0 {
		out.Body = io.NopCloser(&r.body)
	}
	for name, value := range r.headers {
		out.Header.Set(name, value)
	}
	return (&http.Client{Transport: c.h2, Timeout: patience}).Do(out)
}

func (c *client) useHTTP2() {
	c.h2 = &http.Transport{TLSClientConfig: c.tls.Clone(), Protocols: new(http.Protocols)}
	c.h2.Protocols.SetHTTP2(true)
}

func (c *client) close() {
	if c.h2 != nil {
		c.h2.CloseIdleConnections()
	}
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}

// location is the path in a reply's Location header.
func (r reply) location() string { return must(url.Parse(r.header.Get("Location"))).Path }

// between returns what the body has between two texts.
func (r reply) between(before, after string) string {
	_, rest, _ := bytes.Cut(r.body, []byte(before))
	value, _, found := bytes.Cut(rest, []byte(after))
	if !found {
		fail("no %s in %s", before, r.body)
	}
	return string(value)
}

type credentials struct{ id, secret string }

// signed sends a request with a signature of AWS's version 4.
func (c *client) signed(key credentials, r request) reply {
	now := time.Now().UTC().Format("20060102T150405Z")
	scope := now[:8] + "/us-east-1/s3/aws4_request"
	path, query, _ := strings.Cut(r.target, "?")

	all := headers{"host": c.address, "x-amz-date": now, "x-amz-content-sha256": "UNSIGNED-PAYLOAD"}
	maps.Copy(all, r.headers)
	names := slices.Sorted(maps.Keys(all))

	canonical := fmt.Sprintf("%s\n%s\n%s\n", r.method, path, must(url.ParseQuery(query)).Encode())
	for _, name := range names {
		canonical += name + ":" + all[name] + "\n"
	}
	canonical += "\n" + strings.Join(names, ";") + "\n" + all["x-amz-content-sha256"]

	signature := []byte("AWS4" + key.secret)
	for _, step := range append(strings.Split(scope, "/"),
		fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", now, scope, sha256.Sum256([]byte(canonical)))) {
		mac := hmac.New(sha256.New, signature)
		mac.Write([]byte(step))
		signature = mac.Sum(nil)
	}

	delete(all, "host")
	all["authorization"] = fmt.Sprintf("AWS4-HMAC-SHA256 Credential=%s/%s, SignedHeaders=%s, Signature=%x",
		key.id, scope, strings.Join(names, ";"), signature)

	r.headers = all
	return c.do(r)
}
