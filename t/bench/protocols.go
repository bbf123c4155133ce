package main

// How one file is uploaded in each protocol.  Each function returns when the
// gateway says that the object exists.

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"
)

type protocol func(c *client, g *gateway, file extent)

var (
	gatewayKey = credentials{"bench", rand.Text()}
	toBase64   = base64.StdEncoding.EncodeToString
)

// plainPut is what proxy_pass passes on: one PutObject.
func plainPut(c *client, g *gateway, file extent) {
	c.signed(g.store.key, request{"PUT", g.store.path() + "/" + rand.Text(), nil, file.buffers()})
}

type tus struct {
	chunk    int64 // of a PATCH; 0 for the whole file
	md5      bool  // the gateway is to check the file's MD5
	withPost bool  // the bytes go with the creation
}

func (t tus) upload(c *client, _ *gateway, file extent) {
	create := headers{
		"Tus-Resumable": "1.0.0",
		"Authorization": "Bearer " + gatewayKey.secret,
		"Upload-Length": fmt.Sprint(file.size),
	}
	if t.md5 {
		create["Upload-Metadata"] = "md5 " + toBase64([]byte(file.md5()))
	}

	const octets = "application/offset+octet-stream"
	var last reply

	if t.withPost {
		create["Content-Type"] = octets
		last = c.do(request{"POST", "/files/", create, file.buffers()})
	} else {
		target := c.do(request{"POST", "/files/", create, nil}).location()
		if t.chunk == 0 {
			t.chunk = file.size
		}
		for i, chunk := range file.split(t.chunk) {
			last = c.do(request{"PATCH", target, headers{
				"Tus-Resumable": "1.0.0",
				"Content-Type":  octets,
				"Upload-Offset": fmt.Sprint(int64(i) * t.chunk),
			}, chunk.buffers()})
		}
	}

	if offset := last.header.Get("Upload-Offset"); offset != fmt.Sprint(file.size) {
		fail("a tus upload of %d bytes ended at %q", file.size, offset)
	}
}

type figshare struct {
	part int64 // the gateway's upload_part_size
	md5  bool
}

func (f figshare) upload(c *client, g *gateway, file extent) {
	description := map[string]any{"name": "file", "size": file.size}
	if f.md5 {
		description["md5"] = file.md5()
	}

	target := c.do(request{"POST", "/figshare/upload", headers{"Authorization": "token " + gatewayKey.secret},
		net.Buffers{must(json.Marshal(description))}}).location()

	for i, part := range file.split(f.part) {
		c.do(request{"PUT", fmt.Sprintf("%s/%d", target, i+1), nil, part.buffers()})
	}

	// A poll lists every part, so the first one waits for the object.
	await("a Figshare upload's object", func() bool { return g.store.sink.has(file) })
	await("a Figshare upload's end", func() bool {
		return strings.Contains(string(c.do(request{"GET", target, nil, nil}).body), `"COMPLETED"`)
	})
}

type scdi struct{ part int64 }

func (s scdi) upload(c *client, _ *gateway, file extent) {
	target := fmt.Sprintf("/api/v1/%s/inbox/%s", gatewayKey.id, rand.Text())
	key := headers{"APIKEY": gatewayKey.secret}

	c.do(request{"POST", target + "?create", key, nil})
	for i, part := range file.split(s.part) {
		c.do(request{"PUT", fmt.Sprintf("%s?partNumber=%d", target, i+1),
			headers{"APIKEY": gatewayKey.secret, "Content-MD5": part.md5()}, part.buffers()})
	}
	c.do(request{"POST", target + "?complete", key, nil})
}

type upyun struct{ block int64 }

func (u upyun) upload(c *client, _ *gateway, file extent) {
	secret := gatewayKey.secret

	sign := func(members map[string]any) (policy, signature string) {
		members["expiration"] = time.Now().Add(time.Hour).Unix()
		policy = toBase64(must(json.Marshal(members)))
		return policy, md5Hex(policy + "&" + secret)
	}
	post := func(members map[string]any) reply {
		policy, signature := sign(members)
		return c.do(request{"POST", "/upyun/inbox/", headers{"Content-Type": "application/x-www-form-urlencoded"},
			text("policy=%s&signature=%s", url.QueryEscape(policy), signature)})
	}

	var session struct {
		Token  string `json:"save_token"`
		Secret string `json:"token_secret"`
	}
	blocks := file.split(u.block)
	check(json.Unmarshal(post(map[string]any{"path": "/" + rand.Text(), "file_size": file.size,
		"file_blocks": len(blocks), "file_hash": file.md5()}).body, &session))
	secret = session.Secret

	const boundary = "----------------------------4f1c9a7be0d35c62"
	const field = "--" + boundary + "\r\nContent-Disposition: form-data; name=%q\r\n\r\n"

	for i, block := range blocks {
		policy, signature := sign(map[string]any{"save_token": session.Token, "block_index": i,
			"block_hash": block.md5()})
		c.do(request{"POST", "/upyun/inbox/", headers{"Content-Type": "multipart/form-data; boundary=" + boundary},
			slices.Concat(text(field+"%s\r\n"+field+"%s\r\n"+field, "policy", policy, "signature", signature, "file"),
				block.buffers(), text("\r\n--%s--\r\n", boundary))})
	}
	post(map[string]any{"save_token": session.Token})
}

type s3 struct{ trailer string } // a kind of CRC, or none

func (s s3) upload(c *client, _ *gateway, file extent) {
	target := "/inbox/" + rand.Text()
	create := headers{}
	if s.trailer != "" {
		create["x-amz-checksum-algorithm"] = strings.ToUpper(s.trailer)
	}
	id := c.signed(gatewayKey, request{"POST", target + "?uploads", create, nil}).between("<UploadId>", "<")
	target += "?uploadId=" + id

	var list strings.Builder
	for i, part := range file.split(partSize) {
		put := request{"PUT", fmt.Sprintf("%s&partNumber=%d", target, i+1), nil, part.buffers()}
		checksum := ""
		if s.trailer != "" {
			sum := toBase64(part.digest(s.trailer))
			put.headers, put.body = s.frame(part, sum)
			checksum = fmt.Sprintf("<Checksum%[1]s>%[2]s</Checksum%[1]s>", strings.ToUpper(s.trailer), sum)
		}
		fmt.Fprintf(&list, "<Part><PartNumber>%d</PartNumber><ETag>%s</ETag>%s</Part>",
			i+1, c.signed(gatewayKey, put).header.Get("ETag"), checksum)
	}

	c.signed(gatewayKey, request{"POST", target, nil,
		document("CompleteMultipartUpload", "%s", &list)}).between("<ETag>", "<")
}

// frame makes an aws-chunked body of 64 KiB chunks.
func (s s3) frame(part extent, sum string) (headers, net.Buffers) {
	var body net.Buffers
	for _, chunk := range part.split(64 * KiB) {
		body = append(append(append(body, text("%x\r\n", chunk.size)...), chunk.buffers()...), text("\r\n")...)
	}
	return headers{
		"content-encoding":             "aws-chunked",
		"x-amz-content-sha256":         "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
		"x-amz-decoded-content-length": fmt.Sprint(part.size),
		"x-amz-trailer":                "x-amz-checksum-" + s.trailer,
	}, append(body, text("0\r\nx-amz-checksum-%s:%s\r\n\r\n", s.trailer, sum)...)
}
